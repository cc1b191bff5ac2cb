from types import SimpleNamespace

from stream_agents.blocking.blocklist import Blocklist
from stream_agents.web.history import History
from stream_agents.web.live import LiveState
from tests.web import support
from tests.web.support import FLOOD, MINUTE, source


def test_input_that_breaks_after_a_long_good_run_gets_a_banner_until_it_is_mended(tmp_path):
    worker = support.worker(support.config(tmp_path, FLOOD))
    feed = SimpleNamespace(caught_up=True, trouble=None)
    live = LiveState(worker, feed, History(worker.plan.config, live=True), Blocklist(worker.plan))

    def notices(now, counted, rejected):
        tally = {"counted": counted, "rejected": rejected, "reasons": {"bad time": rejected}}
        worker.board.sources["in:0"] = source("in:0", counted + rejected, at=now, **tally)
        return live.since("", now)["notices"]

    assert notices(0, 10**9, 5) == []
    assert notices(2_000, 10**9, 505) == ["Just now, 500 of 500 events were rejected: bad time (500)"]
    assert notices(6 * MINUTE, 10**9 + 10, 505) == []
    assert notices(20 * MINUTE, 90, 10) == ["In all, 10 of 100 events were rejected: bad time (10)"]
