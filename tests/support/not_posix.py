"""As `sitecustomize`, this gives a process and its workers only what Python has on Windows.

It takes nothing away from other people's libraries, which choose their own ways by `sys.platform`.
"""

import builtins
import os
import signal
import sys
import warnings
from types import ModuleType

_MODULES = {"fcntl", "grp", "pty", "pwd", "resource", "syslog", "termios", "tty"}
_NAMES = {
    os: "chown fchmod fork geteuid getloadavg getpgid getuid killpg mkfifo nice setsid sysconf "
    "uname O_DIRECTORY O_NOFOLLOW O_NONBLOCK",
    signal: "alarm pause pthread_sigmask setitimer SIGALRM SIGCHLD SIGHUP SIGKILL SIGPIPE SIGUSR1",
}
_import = builtins.__import__


def _as_on_windows(module):
    copy = ModuleType(module.__name__)
    absent = _NAMES[module].split()
    vars(copy).update({name: value for name, value in vars(module).items() if name not in absent})
    return copy


_COPIES = {module.__name__: _as_on_windows(module) for module in _NAMES}


def _guarded_import(name, globals=None, *arguments, **options):
    if (globals or {}).get("__name__", "").startswith("droopline"):
        if name in _MODULES:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
        if name in _COPIES:
            return _COPIES[name]
    return _import(name, globals, *arguments, **options)


def _refuse_fork(event, _):
    if event == "os.fork":
        raise OSError("Windows cannot fork")


builtins.__import__ = _guarded_import
sys.addaudithook(_refuse_fork)
# With PYTHONWARNDEFAULTENCODING, a text file that is opened without an encoding is an error.
warnings.filterwarnings("error", category=EncodingWarning, module="droopline")
