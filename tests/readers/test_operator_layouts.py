"""The layouts of other operators' exports, with made-up values."""

import numpy as np
import pytest

LAYOUTS = {
    "entsoe": (
        '"Time (CET/CEST)","Forecast [MW] - BZN|FR","Actual Total Load [MW] - BZN|FR"\n'
        '"01.02.2024 00:00 - 01.02.2024 00:15","9","100"\n'
        '"01.02.2024 00:15 - 01.02.2024 00:30","9","200"\n'
        '"01.02.2024 00:30 - 01.02.2024 00:45","9","300"\n'
        '"01.02.2024 00:45 - 01.02.2024 01:00","9","N/A"\n',
        *("Actual Total Load [MW] - BZN|FR", 15, "2024-02-01T00:00"),
    ),
    "entsoe with zones": (
        '"MTU (CET/CEST)","Area","Actual Total Load (MW)"\n'
        '"27/10/2024 02:45 (CEST) - 27/10/2024 02:00 (CET)","BZN|FR","100"\n'
        '"27/10/2024 02:00 (CET) - 27/10/2024 02:15 (CET)","BZN|FR","200"\n'
        '"27/10/2024 02:15 (CET) - 27/10/2024 02:30 (CET)","BZN|FR","300"\n',
        *("actual total load", 15, "2024-10-27T02:45"),
    ),
    "aemo tagged rows": (
        "C,NEMP,DISPATCH,2024/01/16,04:00:00\nI,DISPATCH,SUM,4,INTERVAL_END,REGIONID,TOTALDEMAND\n"
        'D,DISPATCH,SUM,4,"2024/01/15 00:05:00",NSW1,100\n'
        'D,DISPATCH,SUM,4,"2024/01/15 00:10:00",NSW1,200\n'
        'D,DISPATCH,SUM,4,"2024/01/15 00:15:00",NSW1,300\nC,"END OF REPORT",6\n',
        *("TOTALDEMAND", 5, "2024-01-15T00:00"),
    ),
    "caiso": (
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,TAC_AREA_NAME,MW\n"
        "2024-01-15T10:00:00-00:00,2024-01-15T11:00:00-00:00,2024-01-15,3,0,ONE,300\n"
        "2024-01-15T08:00:00-00:00,2024-01-15T09:00:00-00:00,2024-01-15,1,0,ONE,100\n"
        "2024-01-15T09:00:00-00:00,2024-01-15T10:00:00-00:00,2024-01-15,2,0,ONE,200\n",
        *("MW", 60, "2024-01-15T00:00"),
    ),
    "miso": (
        "Daily Load Report\nPublish Date: 01/16/2024\n\n,Market Day,HourEnding,Actual (MWh)\n"
        ",01/15/2024,Hour 01,100\n,,Hour 02,200\n,,Hour 03,300\n,,Total,600\n\nFor information.\n",
        *("Actual", 60, "2024-01-15T00:00"),
    ),
    "spp": (
        "Interval,GMTIntervalEnd,MTLF,Averaged Actual\n"
        "01/15/2024 03:00:00,01/15/2024 09:00:00,9,300\n"
        "01/15/2024 02:00:00,01/15/2024 08:00:00,9,200\n"
        "01/15/2024 01:00:00,01/15/2024 07:00:00,9,100\n",
        *("Averaged Actual", 60, "2024-01-15T00:00"),
    ),
    "ieso": (
        "\\\\Hourly Demand Report,,,\n\\\\Created at 2024-01-31 08:00:11,,,\n\\\\For 2024,,,\n"
        "Date,Hour,Market Demand,Ontario Demand\n"
        "2024-01-01,1,9,100\n2024-01-01,2,9,200\n2024-01-01,3,9,300\n",
        *("Ontario Demand", 60, "2024-01-01T00:00"),
    ),
    "ercot intervals": (
        "DeliveryDate,DeliveryHour,DeliveryInterval,Load,DSTFlag\n"
        "01/15/2024,1,3,100,N\n01/15/2024,1,4,200,N\n01/15/2024,2,1,300,N\n",
        *("Load", 15, "2024-01-15T00:30"),
    ),
    "neso": (
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,TSD\n"
        "01-JAN-24,47,100,9\n01-JAN-24,48,200,9\n02-JAN-24,1,300,9\n",
        *("ND", 30, "2024-01-01T23:00"),
    ),
    "elexon": (
        "publishTime,startTime,settlementDate,settlementPeriod,demand\n"
        "2024-06-30T23:00:00Z,2024-06-30T22:30:00Z,2024-06-30,48,100\n"
        "2024-06-30T23:30:00Z,2024-06-30T23:00:00Z,2024-07-01,1,200\n"
        "2024-07-01T00:00:00Z,2024-06-30T23:30:00Z,2024-07-01,2,300\n",
        *("demand", 30, "2024-06-30T23:30"),
    ),
    "smard in MWh a quarter hour": (
        "Datum von;Datum bis;Netzlast [MWh] Originalauflösungen;Pumpen [MWh]\n"
        "01.02.2024 00:00;01.02.2024 00:15;25,00;1.000,50\n"
        "01.02.2024 00:15;01.02.2024 00:30;50,00;-\n"
        "01.02.2024 00:30;01.02.2024 00:45;75,00;-\n",
        *("Netzlast [MWh] Originalauflösungen", 15, "2024-02-01T00:00"),
    ),
    "smard in English": (
        "Date;Start;End;Load [MW]\nFeb 1, 2024;12:00 AM;1:00 AM;100.00\n"
        "Feb 1, 2024;1:00 AM;2:00 AM;200.00\nFeb 1, 2024;2:00 AM;3:00 AM;300.00\n",
        *("Load", 60, "2024-02-01T00:00"),
    ),
    "eia": (
        "Data Date,Hour Number,Local Time at End of Hour,UTC Time at End of Hour,Demand (MW)\n"
        "01/15/2024,1,01/15/2024 1:00:00 AM,01/15/2024 6:00:00 AM,100\n"
        "01/15/2024,2,01/15/2024 2:00:00 AM,01/15/2024 7:00:00 AM,200\n"
        "01/15/2024,3,01/15/2024 3:00:00 AM,01/15/2024 8:00:00 AM,300\n",
        *("Demand", 60, "2024-01-15T00:00"),
    ),
    "rts-gmlc": (
        "Year,Month,Day,Period,1,2\n2020,1,1,23,100,9\n2020,1,1,24,200,9\n2020,1,2,1,300,9\n",
        *("1", 60, "2020-01-01T22:00"),
    ),
    "tepco": (
        "2024/1/16 5:40 UPDATE\n\nDATE,TIME,実績(万kW)\n"
        "2024/1/15,0:00,10\n2024/1/15,1:00,20\n2024/1/15,2:00,30\n",
        *("実績", 60, "2024-01-15T00:00"),
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout(read, layout):
    text, column, minutes, start = LAYOUTS[layout]
    series = read(text, column=column)
    assert series.values.tolist() == [100, 200, 300]
    assert series.interval_minutes == minutes
    assert series.starts[0] == np.datetime64(start)


def test_aemo_stamps_that_run_to_midnight_mark_ends(read):
    ends = np.datetime64("2024-01-01T00:00") + np.arange(1, 49) * np.timedelta64(30, "m")
    rows = [f"NSW1,{end.item():%Y/%m/%d %H:%M:%S},{at + 1},50.5" for at, end in enumerate(ends)]
    series = read(["REGION,SETTLEMENTDATE,TOTALDEMAND,RRP", *rows], column="totaldemand")
    assert series.values.tolist() == list(range(1, 49))
    assert series.starts[0] == np.datetime64("2024-01-01T00:00")


def test_rte_fills_every_second_row_of_a_latin_1_file(read):
    rows = [
        f"France\t2024-01-15\t{at // 4:02}:{at % 4 * 15:02}\t{'' if at % 2 else 100 + at}\t9\t"
        for at in range(96)
    ]
    lines = ["Périmètre\tDate\tHeures\tConsommation\tPrévision J", *rows, "Données provisoires."]
    series = read("\n".join(lines).encode("latin-1"), column="Consommation")
    assert series.values.tolist() == list(range(100, 196, 2))
    assert series.interval_minutes == 30
