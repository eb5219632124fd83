from tests.prices import MINUTE, START
from tickwatch.service.engine import narration
from tickwatch.service.engine.legs import Leg, Path
from tickwatch.service.engine.news import Lead
from tickwatch.service.schema.events import WARNING


def fall(to, minutes):
    times = {"since": START - minutes * MINUTE, "until": START, "alerted": START, "active": START}
    leg = Leg(origin=100.0, extreme=to, rank=WARNING, kind="large_move", **times)
    return Path(price=to, followed=START, legs={"down": leg})


def test_another_coins_move_names_its_span_unless_that_is_the_headlines():
    falls = {"ETH": fall(92, 600), "SUI": fall(95, 550), "BTC": fall(97, 30), "TAO": fall(98, 1)}
    paths = {f"binance:{coin}USDT": path for coin, path in falls.items()}
    lead = Lead("binance:ETHUSDT", "down", falls["ETH"].worst)
    for story in (narration.ongoing(paths, lead, START, None, 0), narration.ended(paths, lead)):
        text = story.message.replace("\N{MINUS SIGN}", "-")
        assert "Also SUI -5.0%, BTC -3.0% in 30 min to 97.00, TAO -2.0% in 1 min." in text
