"""Compares two runs by what their public interface gave. It imports nothing of tickwatch."""

from dataclasses import dataclass

# A cursor belongs to its store, and an alert's incident can depend on AF-CA.
_MAY_DIFFER = ("cursor", "incident")


@dataclass
class Witness:
    alerts: list
    forecasts: dict
    histories: dict
    heard: list


def _by_id(alerts, *detectors):
    return {
        alert["id"]: {name: value for name, value in alert.items() if name not in _MAY_DIFFER}
        for alert in alerts
        if alert["detector"] in detectors
    }


def _own(history):
    return [{name: value for name, value in row.items() if name != "p_afca"} for row in history]


def first_incomplete_basket(quiet, faulty):
    """A bar that missed its basket has no `p_afca`."""
    times = [
        ours["time"]
        for series, history in faulty.histories.items()
        for ours, theirs in zip(history, quiet.histories[series], strict=True)
        if ours["p_afca"] is None and theirs["p_afca"] is not None
    ]
    return min(times, default=None)


def verify(quiet, faulty):
    """Raises `AssertionError`, or else says what was compared."""
    assert len({alert["id"] for alert in faulty.alerts}) == len(faulty.alerts), "a repeated alert"
    ours, theirs = (_by_id(run.alerts, "lookout", "scusum") for run in (faulty, quiet))
    assert ours == theirs, "lookout's or SCUSUM's alerts differ"
    assert faulty.forecasts == quiet.forecasts, "the final forecasts differ"
    for series, history in quiet.histories.items():
        assert _own(faulty.histories[series]) == _own(history), f"{series} has another history"

    live = {alert["id"] for alert in faulty.alerts if not alert["backfilled"]}
    heard = [message["id"] for message in faulty.heard if message["type"] == "alert"]
    assert live, "no alert came after the warm-up, so the run shows nothing"
    assert live <= set(heard), "the subscriber missed an alert"

    since = first_incomplete_basket(quiet, faulty)
    afca = [_by_id(run.alerts, "afca") for run in (faulty, quiet)]
    early = [{k: a for k, a in each.items() if not since or a["time"] < since} for each in afca]
    assert early[0] == early[1], "AF-CA differs although every basket was whole"
    return {
        "equal lookout and SCUSUM alerts": len(ours),
        "equal forecasts": len(quiet.forecasts),
        "live alerts, all heard": len(live),
        "heard twice": len(heard) - len(set(heard)),
        "first incomplete basket": since,
        "AF-CA alerts": len(afca[1]),
        "AF-CA alerts in only one run": len(afca[0].keys() ^ afca[1].keys()),
    }
