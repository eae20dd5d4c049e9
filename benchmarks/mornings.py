"""Seeded books of the morning after."""

import csv
import zipfile
from random import Random

from tests.support.large_book import COLUMNS

_NSE_COLUMNS = (
    "TradDt,BizDt,Sgmt,Src,FinInstrmTp,FinInstrmId,ISIN,TckrSymb,SctySrs,XpryDt,FininstrmActlXpryDt,StrkPric,OptnTp,"
    "FinInstrmNm,OpnPric,HghPric,LwPric,ClsPric,LastPric,PrvsClsgPric,UndrlygPric,SttlmPric,OpnIntrst,ChngInOpnIntrst,"
    "TtlTradgVol,TtlTrfVal,TtlNbOfTxsExctd,SsnId,NewBrdLotQty,Rmks"
)


def write_traded_book(adjusted, path):
    """The adjusted book after a day in which one position in ten changes its size, and one in fifty is closed."""
    random = Random(1)
    with adjusted.open(newline="") as source, path.open("w", newline="") as target:
        writer = csv.DictWriter(target, COLUMNS.split(","), extrasaction="ignore")
        writer.writeheader()
        for row in csv.DictReader(source):
            chance = random.random()
            if chance < 0.1:
                row["long"] = int(row["long"]) + random.randint(1, 50)
            if chance < 0.98:
                writer.writerow(row)


def nse_market(folder, day, series):
    """A zipped list in the form of NSE's daily file: 200 shares, three months, and half of the series held."""
    random = Random(day)
    lines = [_NSE_COLUMNS]
    for number in range(series):
        share, place = number % 200, number // 200
        expiry = ("2026-06-30", "2026-07-28", "2026-08-25")[place % 3]
        strike, kind = 500 + 20 * (place // 6), ("CE", "PE")[place // 3 % 2]
        price = f"{random.randrange(5, 30000, 5) / 100:.2f}"
        interest = 500 * random.choice([0, random.randint(1, 900)])
        lines.append(
            f"{day},{day},FO,NSE,STO,{number},,S{share}X,,{expiry},{expiry},{strike}.00,{kind},S{share}X{strike}{kind},"
            f"{price},{price},{price},{price},{price},{price},800.00,{price},{interest},0,0,0.00,0,F1,500,"
        )
    path = folder / f"market-{day}.csv.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("market.csv", "\n".join(lines))
    return path
