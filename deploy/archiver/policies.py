"""How the Archiver Appliance stores PVs. It runs this file in Jython, which is Python 2.7.

`phaseref archive` sends each PV's own sampling, which takes the place of the sampling here.
"""

POLICY = "Default"
LIMITS = ["LOLO", "LOW", "HIGH", "HIHI", "LOPR", "HOPR"]
DRIVE_LIMITS = ["DRVL", "DRVH"]
FIELDS = {
    "ai": LIMITS,
    "longin": LIMITS,
    "ao": LIMITS + DRIVE_LIMITS,
    "longout": LIMITS + DRIVE_LIMITS,
}

# Samples pass from hourly files to daily ones to yearly ones. None is thinned out or deleted.
STORE = "pb://localhost?name=%s&rootFolder=${ARCHAPPL_%s_TERM_FOLDER}&partitionGranularity=%s"
STORES = [
    STORE % ("STS", "SHORT", "PARTITION_HOUR") + "&consolidateOnShutdown=true",
    STORE % ("MTS", "MEDIUM", "PARTITION_DAY") + "&hold=2&gather=1",
    STORE % ("LTS", "LONG", "PARTITION_YEAR"),
]


def getPolicyList():
    return {POLICY: "Keep every sample, and the limits of numbers"}


def getFieldsArchivedAsPartOfStream():
    return LIMITS + DRIVE_LIMITS


def determinePolicy(pv):
    return {
        "policyName": POLICY,
        "samplingMethod": "MONITOR",
        "samplingPeriod": 1.0,  # the appliance casts it to a Java Double, so never 1
        "dataStores": STORES,
        "archiveFields": FIELDS.get(pv.get("RTYP"), []),
    }
