"""The names that people give their columns, as `simplify` leaves them, the most trusted first.

Beside English there are Portuguese, Spanish, German, French and Turkish.
"""


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


TIME = _names("""
    opentime opentimestamp starttime timeopen timeperiodstart intervalbegin candledatetimeutc
    unix unixtime unixtimestamp epoch timestamp datetime time date dtyyyymmdd
    ts t ds dt day week month quarter period year
""")
# These only hint at times: in English, `data` is the values.
OTHER_TIME = _names("data fecha datum tarih zeit zeitstempel zaman start created createdat x")
DATE = _names("date datum fecha tarih")
CLOCK = _names("time hora horario uhrzeit zeit heure saat")
CALENDAR = {
    "year": _names("year ano jahr annee yil"),
    "month": _names("month mes monat mois ay"),
    "day": _names("day dia tag jour gun"),
    "hour": _names("hour hora stunde heure saat"),
    "minute": _names("minute minuto dakika"),
}

_ENGLISH_PRICES = {
    "open": _names("open openprice priceopen o openingprice opening 1open"),
    "high": _names("high highprice pricehigh h highest highestprice 2high"),
    "low": _names("low lowprice pricelow l lowest lowestprice 3low"),
    "close": _names("""
        close closeprice priceclose c closelast last price closingprice closing lastprice
        tradeprice 4close
    """),
}
TRANSLATED_PRICES = {
    "open": _names("""
        abertura apertura eroffnung eroeffnung eroffn eroffnungskurs eroeffnungskurs erster
        ouverture ouv premier acilis
    """),
    "high": _names("""
        maxima maximo alta alto hoch tageshoch hochst hochstkurs hoechstkurs plushaut haut
        eleve yuksek enyuksek max maximum
    """),
    "low": _names("""
        minima minimo baixa baixo bajo tief tagestief tiefst tiefstkurs plusbas bas
        faible dusuk endusuk min minimum
    """),
    "close": _names("""
        fechamento fecho fechar cierre cerrar schluss schlusskurs cloture clot fermeture fermer
        kapanis ultimo zuletzt letzter dernier simdi son preco precio kurs preis cours prix fiyat
    """),
}
# The words for "price" around a price's name, as in `Preço de Abertura` or `Açılış Fiyatı`.
PRICE_WORDS = r"^(preco|precio|valor|cours|prix)(de|du|d)?(?=.{3})|(?<=...)(fiyati|kurs|preis)$"
PRICES = {role: names + TRANSLATED_PRICES[role] for role, names in _ENGLISH_PRICES.items()}
VOLUME = _names("""
    volume vol basevolume volumebase volumefrom volumetraded v realvolume baseassetvolume
    candleacctradevolume 5volume stucke stuecke stuck volumen hacim hac
    quantidade cantidad quantite miktar
""")
TICK_VOLUME = _names("tickvol tickvolume")
TRADE_COUNT = _names("trades numberoftrades tradecount tradescount numtrades ntrades count")
TAKER_BUY_VOLUME = _names("""
    takerbuyvolume takerbuybasevolume takerbuybaseassetvolume takerbuybase takerbuybasevol
    takerbasevolume takerbasevol tbbaseav
""")
SYMBOL = _names("symbol ticker pair instrument productid coin")
# What says which series a row of a long table belongs to: surely, and then possibly.
SERIES = _names("""
    series seriesname seriesid serie metric metricname sensor sensorid entityid uniqueid
""")
_OTHER_KEYS = _names("""
    variable measurement field indicator name device deviceid host hostname instance itemid
    instid instrumentname market asset simbolo symbole sembol nome nombre nom ativo activo
""")
KEY = SYMBOL + SERIES + _OTHER_KEYS

# The columns of a file of trades.
TRADE_PRICE = _names("price tradeprice px p preco precio preis kurs prix fiyat")
QUANTITY = _names("""
    qty quantity size sz q baseamount amount quantidade cantidad menge quantite miktar
""")
SIDE = _names("side takerside direction type tradetype buysell lado seite sens yon")
BUYER_IS_MAKER = _names("isbuyermaker buyermaker buyerismaker isbuyermarketmaker m")
TRADE_ID = _names("aggtradeid tradeid trdmatchid execid tid id a")
# What a trade's side, or Binance's "the buyer was the maker", looks like.
SIDES = r"(?i)^(true|false|buy|sell|b|s)$"
# What a column of ids is called, in lower case. `tid` is also Scandinavian for time.
ID_NAME = r"^(?!tid$).*id\W*$|^#$|(^|[\W_])(seq|sequence|no|nr|num|number|trade)\W*$"

# What pandas, R and Polars call the row numbers that they save.
ROW_NUMBER = ("", "unnamed0", "index", "indexlevel0")

KNOWN = frozenset({*TIME, *DATE, *VOLUME, *SYMBOL, "value"}.union(*PRICES.values()))

_MONTH_NAMES = """
    january janeiro enero januar janner janvier ocak
    february fevereiro febrero februar fevrier subat
    march marco marzo marz maerz mrz mars mart
    april abril avril nisan
    may maio mayo mai mayis
    june junho junio juni juin haziran
    july julho julio juli juillet temmuz
    august agosto aout agustos
    september setembro septiembre setiembre septembre eylul
    october outubro octubre oktober octobre ekim
    november novembro noviembre novembre kasim
    december dezembro diciembre dezember decembre aralik
"""
# Each name, and its first three, four or five letters. `jui` may be June or July.
MONTHS = {
    spelling: number
    for number, line in enumerate(_MONTH_NAMES.strip().splitlines(), 1)
    for name in line.split()
    for spelling in (name, name[:3], name[:4], name[:5])
    if spelling != "jui"
}
_WEEKDAYS = _names("""
    segunda terca quarta quinta sexta sabado domingo lunes martes miercoles jueves viernes
    montag dienstag mittwoch donnerstag freitag samstag sonntag
    lundi mardi mercredi jeudi vendredi samedi dimanche
    pazartesi sali carsamba persembe cuma cumartesi pazar pzt cmt
""")
# Words in a date that add nothing to it.
DATE_FILLER = frozenset(
    {*_WEEKDAYS, *(name[:3] for name in _WEEKDAYS)}
    | {*_names("mo di mi do fr sa so feira de del of at a as las um le er o den")}
).difference(MONTHS)
