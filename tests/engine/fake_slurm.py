"""SLURM's commands as their man pages describe them, in memory and on a clock that tests turn."""

import re
import subprocess
from pathlib import Path
from types import SimpleNamespace

TIMED_OUT = "error: Socket timed out on send/recv operation"
POLICY = "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"


class FakeSlurm:
    """No job ever starts. `faults` holds what befalls each command's next calls."""

    def __init__(self):
        self.jobs = []
        self.calls = []
        self.faults = {"sbatch": [], "squeue": [], "scancel": [], "scontrol": []}
        self.reply = "{}\n"
        self.cap = self.largest_array = 1001
        self.now = 0.0
        self.on_sleep = lambda: None
        self.late = []

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds
        assert self.now < 3600, "waited for ever"
        self.jobs += self.late
        self.late = []
        self.on_sleep()

    def live(self):
        return [job for job in self.jobs if job.state == "PENDING"]

    def end_all(self, state="COMPLETED"):
        for job in self.live():
            job.state = state

    def run(self, command, env, timeout, **_):
        name, *arguments = command
        self.calls.append(SimpleNamespace(name=name, arguments=arguments, env=env))
        fault = self.faults[name].pop(0) if self.faults[name] else None
        if fault == "missing":
            raise FileNotFoundError
        if fault == "hushed":
            return subprocess.CompletedProcess(command, 0, "", TIMED_OUT)
        if fault not in (None, "done", "late", "hangs", "interrupted"):
            return subprocess.CompletedProcess(command, 1, "", fault)
        options = dict(each.partition("=")[::2] for each in arguments if each.startswith("--"))
        try:
            printed = getattr(self, name)(options, arguments, env)
        except ValueError as refusal:
            return subprocess.CompletedProcess(command, 1, "", f"{name}: error: {refusal}")
        if fault == "late":
            self.late.append(self.jobs.pop())
        if fault == "hangs":
            self.now += timeout
            raise subprocess.TimeoutExpired(command, timeout)
        if fault == "interrupted":
            raise KeyboardInterrupt
        return subprocess.CompletedProcess(
            command, *((1, "", TIMED_OUT) if fault else (0, printed, ""))
        )

    def sbatch(self, given, arguments, env):
        """The command line goes before the environment, and that before the script."""
        options = dict(re.findall(r"#SBATCH (--[\w-]+)=(.*)", Path(arguments[-1]).read_text()))
        for variable in ("JOB_NAME", "PARTITION", "ACCOUNT", "CLUSTERS"):
            if f"SBATCH_{variable}" in env:
                options["--" + variable.lower().replace("_", "-")] = env[f"SBATCH_{variable}"]
        options |= given
        size = int(re.search(r"-(\d+)", options.get("--array", "-0"))[1]) + 1
        if size > self.largest_array:
            raise ValueError("Batch job submission failed: Invalid job array specification")
        if size + sum(job.size for job in self.live()) > self.cap:
            raise ValueError(f"QOSMaxSubmitJobPerUserLimit\nBatch job submission failed: {POLICY}")
        number = str(100 + len(self.jobs) + len(self.late))
        cluster = options.get("--clusters", "here").split(",")[-1]
        job = SimpleNamespace(id=number, options=options, size=size, cluster=cluster)
        job.state = "PENDING"
        self.jobs.append(job)
        return self.reply.format(number if cluster == "here" else f"{number};{cluster}")

    def squeue(self, options, arguments, env):
        lines = ["JOBID|STATE|REASON: a site's own heading"]
        for job in self._selected(options, env.get("SQUEUE_PARTITION")):
            if job.state == "PENDING" or options.get("--states") == "all":
                elements = f"_[0-{job.size - 1}]" if "--array" in job.options else ""
                lines.append(f"{job.id}{elements}|{job.state}|Priority")
        return "\n".join(lines)

    def scancel(self, options, arguments, env):
        for job in self._selected(options, env.get("SCANCEL_PARTITION")):
            if job.state == "PENDING" and ("--name" in options or job.id in arguments):
                job.state = "CANCELLED"
        return ""

    def scontrol(self, options, arguments, env):
        return f"MaxArraySize            = {self.largest_array}\n"

    def _selected(self, options, partition):
        return [
            job
            for job in self.jobs
            if options.get("--name") in (None, job.options["--job-name"])
            and partition in (None, job.options.get("--partition"))
            and job.cluster in options.get("--clusters", "here").split(",")
        ]
