"""The *meter*, a script that runs a program as GNU time does, and a clock that skips suspensions.

The system counts a program's peak memory from the size of the process that started it, so a
measured program is started from here and not from samcal. Every import adds to that floor.

The script's one argument is the descriptor of a file, the *channel*, in the format of `marshal`.
At first it holds the program's arguments and variables. The script replaces them by an error
number if the program cannot be started, and otherwise by its status, its seconds and its `rusage`.
"""

import marshal
import os
import signal
import sys
import time

TICK_SECONDS = 0.02  # so that a time limit or a stop takes effect at once, as a person sees it
_SUSPENDED_SECONDS = 0.25  # between two ticks; a busy machine is rarely so late


class AwakeClock:
    """A clock that stands still while its process is suspended, as by Ctrl-Z.

    It must be read at every tick, since it takes a much longer gap for a suspension.
    """

    def __init__(self) -> None:
        self._seconds = 0.0
        self._last_reading = time.monotonic()

    def read(self) -> float:
        """Return the seconds awake since the clock was made."""
        now = time.monotonic()
        # One statement, since a signal handler may read the clock in between two.
        gap, self._last_reading = now - self._last_reading, now
        self._seconds += gap if gap < _SUSPENDED_SECONDS else TICK_SECONDS
        return self._seconds


def _measure(channel: int) -> None:
    """Run the program that the channel describes, and leave the outcome there."""
    os.set_inheritable(channel, False)
    argv, env = marshal.loads(os.pread(channel, os.fstat(channel).st_size, 0))
    os.ftruncate(channel, 0)
    os.get_exec_path(env)  # which imports a module, and that is not the program's time

    signals_to_restore = [signal.SIGPIPE, signal.SIGXFSZ]  # which Python itself ignores
    # A program's `kill 0` is not meant for the meter, and may come before the fork has returned.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.signal(number, signal.SIG_IGN) != signal.SIG_IGN:
            signals_to_restore.append(number)

    clock = AwakeClock()
    child = os.fork()
    if child == 0:
        try:
            for number in signals_to_restore:
                signal.signal(number, signal.SIG_DFL)
            os.execvpe(argv[0], argv, env)
        except OSError as error:
            os.write(channel, marshal.dumps(error.errno or 1))  # only the first value is read
        finally:
            os._exit(1)

    signal.signal(signal.SIGALRM, lambda *_: clock.read())
    signal.setitimer(signal.ITIMER_REAL, TICK_SECONDS, TICK_SECONDS)
    _, wait_status, rusage = os.wait4(child, 0)
    signal.setitimer(signal.ITIMER_REAL, 0)
    outcome = os.waitstatus_to_exitcode(wait_status), clock.read(), tuple(rusage)
    os.write(channel, marshal.dumps(outcome))


if __name__ == "__main__":
    _measure(int(sys.argv[1]))
    os._exit(0)  # without the time that Python takes to shut down
