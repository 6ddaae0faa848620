// Pick out a line in every chart, and read the values on a date. The page is whole without this.
const charts = [];
let picked = null;

function make(tag, parent, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function pick(name) {
  picked = picked === name ? null : name;
  for (const { chart, lines, buttons } of charts) {
    const here = lines.some((line) => line.name === picked);
    lines.forEach((line, rank) => {
      buttons[rank].setAttribute("aria-pressed", line.name === picked);
      for (const drawn of chart.querySelectorAll(`[data-line="${rank}"]`)) {
        drawn.classList.toggle("picked", line.name === picked);
        drawn.classList.toggle("dim", here && line.name !== picked);
      }
    });
  }
}

for (const source of document.querySelectorAll("[data-values]")) {
  const chart = source.closest(".chart");
  const { dates, lines } = JSON.parse(source.dataset.values);
  const times = dates.map(Date.parse);
  const panel = Object.assign(document.createElement("div"), { className: "readout" });
  const date = make("time", panel);
  const cursor = make("div", chart, { className: "cursor", hidden: true });
  const buttons = lines.map((line) => {
    const button = make("button", panel, { textContent: line.name, onclick: () => pick(line.name) });
    button.style.borderLeftColor = line.colour;
    button.title = "Pick out this line. The arrow keys change the date.";
    button.setAttribute("aria-pressed", false);
    make("b", button);
    return button;
  });
  let at = dates.length - 1;

  // Where each date lies on the screen, in whichever of the two drawings is showing.
  function places() {
    const drawing = [...chart.querySelectorAll("[data-span]")].find((each) => each.offsetWidth);
    const box = drawing.getBoundingClientRect();
    const [first, last] = drawing.dataset.span.split(" ").map(Number);
    const share = (time) => (time - times[0]) / (times.at(-1) - times[0] || 1);
    return times.map((time) => box.left + box.width * (first + (last - first) * share(time)));
  }

  function show(row, marked) {
    at = Math.max(0, Math.min(row, dates.length - 1));
    date.textContent = dates[at];
    lines.forEach((line, rank) => (buttons[rank].lastChild.textContent = line.values[at]));
    cursor.hidden = !marked;
    if (marked) cursor.style.left = `${places()[at] - chart.getBoundingClientRect().left}px`;
  }

  chart.onpointermove = chart.onpointerdown = (event) => {
    const distances = places().map((place) => Math.abs(place - event.clientX));
    show(distances.indexOf(Math.min(...distances)), true);
  };
  chart.onclick = (event) => {
    const drawn = event.target.closest("[data-line]");
    if (drawn) pick(lines[drawn.dataset.line].name);
  };
  panel.onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (step) show(at + step, true);
  };
  chart.after(panel);
  charts.push({ chart, lines, buttons });
  show(at, false);
}
