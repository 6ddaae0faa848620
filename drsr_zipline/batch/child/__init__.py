"""The code that runs inside a job's own process, which the runner starts.

It may change zipline and Python for good, since the process ends with the job.
"""
