"""The files through which the runner and a job's process talk."""

from pathlib import Path


class JobFolder:
    """The temporary folder of one job, and the path of each file in it."""

    def __init__(self, path: Path) -> None:
        self.path = path

        # The runner makes these.
        self.job = path / "job"  # the pickled `Job`
        self.log = path / "log"  # all that the process prints

        # The job's process makes these.
        self.algorithm = path / "algorithm.py"  # the job's source, for zipline to read
        self.progress = path / "progress"  # a few words, such as "40%"
        self.results = path / "results"  # zipline's pickled frame
        self.outcome = path / "outcome"  # the other fields of the `JobResult`, in JSON. It is written last.
