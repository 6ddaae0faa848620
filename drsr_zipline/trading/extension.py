"""What the block in zipline's `extension.py` runs. Users' files name this module and `load`."""


def load() -> None:
    """Tell zipline about this package's bundles, and hook `zipline run` if that is the running command."""
    from drsr_zipline.data.bundles.registration import register_all
    from drsr_zipline.trading.startup.hook import hook_run

    register_all()
    hook_run()
