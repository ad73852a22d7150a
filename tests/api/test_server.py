import signal
import threading

from nextprobe.api.server import Server


def test_a_signal_is_taken_while_its_thread_is_stopping_the_service(sqlite_api):
    """`make` passes on a signal that its whole group got, so the server gets two at once."""
    server = Server(sqlite_api.service)
    handler = threading.Thread(target=server.handle_exit, args=(signal.SIGTERM, None))
    with sqlite_api.service.stopping._cond:  # as inside `Event.set`
        handler.start()
        handler.join(30)
        assert server.should_exit
