"""A script that holds a mount namespace with private mounts, until its standard input ends.

Its arguments are pairs: a path of the user's, and what is to be mounted there. For a folder that
is a *layer*, whose `upper` takes all the writes. For a file it is another file. The script prints
an empty line when the mounts are there, or else why they cannot be.

The system closes its input however samcal ends. It then kills whatever is left in the namespace,
such as a build's daemon that would go on serving a mixture, and the mounts go with the last one.
It must start quickly, so it imports little, and nothing of samcal's.
"""

import ctypes
import os
import sys

_NEW_MOUNT_NAMESPACE = 0x20000
_NEW_USER_NAMESPACE = 0x10000000
_BIND = 0x1000
_TELL_NOBODY = 0x4000 | 0x80000  # MS_REC and MS_SLAVE: mounts come in, and none goes out
_KILL = 9
_EVERY_USER = ["0", "0", "4294967295"]  # the map of users outside any user namespace

_libc = ctypes.CDLL(None, use_errno=True)


def _check(status: int, what: str) -> None:
    if status:
        raise OSError(ctypes.get_errno(), what)


def _unshare() -> None:
    """Get a mount namespace. An ordinary user needs one for users too, and keeps the same ids."""
    user, group = os.geteuid(), os.getegid()
    if _libc.unshare(_NEW_MOUNT_NAMESPACE):
        _check(_libc.unshare(_NEW_USER_NAMESPACE | _NEW_MOUNT_NAMESPACE), "no namespace")
        maps = {"setgroups": "deny", "uid_map": f"{user} {user} 1", "gid_map": f"{group} {group} 1"}
        for name, text in maps.items():
            with open(f"/proc/self/{name}", "w") as file:
                file.write(text)
    _check(_libc.mount(None, b"/", None, _TELL_NOBODY, None), "no private mounts")


def _mount(target: str, source: str) -> None:
    if not os.path.isdir(target):
        _check(_libc.mount(os.fsencode(source), os.fsencode(target), None, _BIND, None), "no mount")
        return
    folders = {"lowerdir": target, "upperdir": f"{source}/upper", "workdir": f"{source}/work"}
    # By their descriptors, since commas and colons in a path would be read as separators.
    options = [f"{key}=/proc/self/fd/{os.open(path, os.O_PATH)}" for key, path in folders.items()]
    with open("/proc/self/uid_map") as file:
        is_real_root = file.read().split() == _EVERY_USER
    # Only root can have a lower folder renamed. `volatile` spares a sync of the disk at the end.
    options += ["redirect_dir=on" if is_real_root else "userxattr", "index=off", "volatile"]
    data = ",".join(options).encode()
    _check(_libc.mount(b"overlay", os.fsencode(target), b"overlay", 0, data), "no overlay mount")


def _kill_the_others() -> None:
    namespace = os.readlink("/proc/self/ns/mnt")
    for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
        try:
            if pid != os.getpid() and os.readlink(f"/proc/{pid}/ns/mnt") == namespace:
                os.kill(pid, _KILL)
        except OSError:
            continue  # It has ended, or is another user's.


def _hold(arguments: list[str]) -> None:
    try:
        _unshare()
        for target, source in zip(arguments[::2], arguments[1::2], strict=True):
            _mount(target, source)
    except OSError as error:
        print(error.strerror, flush=True)
        return
    print(flush=True)
    sys.stdin.read()
    _kill_the_others()


if __name__ == "__main__":
    _hold(sys.argv[1:])
    os._exit(0)  # without the time that Python takes to shut down
