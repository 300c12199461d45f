"""A script that runs a program as GNU time does, and a clock that stands while it is suspended.

The system counts a program's peak memory from the size of the process that started it, so a
measured program is started from here and not from samcal. Every import adds to that floor.
"""

import marshal
import os
import signal
import sys
import time

TICK_SECONDS = 0.02
_SUSPENDED_SECONDS = 0.25  # between two ticks; a busy machine is rarely so late


class AwakeClock:
    """Must be read at every tick: a much longer gap is taken for a suspension, and left out."""

    def __init__(self) -> None:
        self._seconds, self._last = 0.0, time.monotonic()

    def read(self) -> float:
        now = time.monotonic()
        gap, self._last = now - self._last, now
        self._seconds += gap if gap < _SUSPENDED_SECONDS else TICK_SECONDS
        return self._seconds


def _measure(channel: int) -> None:
    """The file holds the arguments and variables, and is left with a line for the outcome.

    That is an error number, or else 0 with the exit status, the seconds and the peak bytes.
    """
    os.set_inheritable(channel, False)
    argv, env = marshal.loads(os.pread(channel, os.fstat(channel).st_size, 0))
    os.ftruncate(channel, 0)
    os.get_exec_path(env)  # which imports a module, and that is not the program's time
    # `kill 0` is not meant for us, and may come before the fork has returned here.
    ignored = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
    before = {number: signal.signal(number, signal.SIG_IGN) for number in ignored}
    restored = [number for number in ignored if before[number] != signal.SIG_IGN]
    clock = AwakeClock()
    pid = os.fork()
    if not pid:
        try:
            for number in (
                *restored,
                signal.SIGPIPE,
                signal.SIGXFSZ,
            ):  # Python ignores the last two
                signal.signal(number, signal.SIG_DFL)
            os.execvpe(argv[0], argv, env)
        except OSError as error:
            os.write(channel, b"%d\n" % (error.errno or 1))
        finally:
            os._exit(1)
    signal.signal(signal.SIGALRM, lambda *_: clock.read())
    signal.setitimer(signal.ITIMER_REAL, TICK_SECONDS, TICK_SECONDS)
    _, status, usage = os.wait4(pid, 0)
    signal.setitimer(signal.ITIMER_REAL, 0)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    os.write(channel, b"0 %d %f %d\n" % (os.waitstatus_to_exitcode(status), clock.read(), peak))


if __name__ == "__main__":
    _measure(int(sys.argv[1]))
    os._exit(0)
