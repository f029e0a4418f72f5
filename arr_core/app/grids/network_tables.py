"""The schemas of the network's tables."""

from arr_core.app.files.schema import END, MONTH, NO_NUMBER, START, Column, Schema, mw

_BUS = Column("bus", "location", "Name of the bus")
_BRANCH = Column("branch", "text", "Name of the branch")
_INTERFACE = Column("interface", "text", "Name of the interface")
_RATINGS = (
    mw(
        "normal_mw", "Rating in the base case; empty or 0 for no limit", NO_NUMBER, must_appear=True
    ),
    mw(
        "emergency_mw",
        "Rating after a contingency; empty or 0 for no limit",
        NO_NUMBER,
        must_appear=True,
    ),
)
_LIMITS = (
    mw(
        "limit_mw",
        "Limit in the interface's direction; empty for none",
        NO_NUMBER,
        must_appear=True,
    ),
    mw("reverse_limit_mw", "Limit in the other direction; empty for none", NO_NUMBER),
)

BUSES = Schema(
    "buses",
    "One row for each bus. If the study also has a grid file, this table's filled cells override "
    "the file's values.",
    (
        _BUS,
        Column("zone", "location", "Load Zone", ""),
        Column("external", "boolean", "Whether the bus is an External Node", False),
        mw("load_mw", "Load in the network model; empty for none", NO_NUMBER),
        Column(
            "latitude", "number", "Degrees north, for the map", NO_NUMBER, minimum=-90, maximum=90
        ),
        Column(
            "longitude", "number", "Degrees east, for the map", NO_NUMBER, minimum=-180, maximum=180
        ),
    ),
    key=("bus",),
)
BRANCHES = Schema(
    "branches",
    "One row for each line or transformer.",
    (
        _BRANCH,
        Column("from_bus", "location", "The bus from which positive flow leaves"),
        Column("to_bus", "location", "The other bus"),
        Column("reactance_pu", "number", "Series reactance; may be negative or 0"),
        *_RATINGS,
        Column("tap", "number", "Off-nominal turns ratio", 1.0, positive=True),
        Column(
            "transformer", "boolean", "Whether it is a transformer. No result depends on it", False
        ),
        Column("in_service", "boolean", "Whether the branch is closed", True),
        Column("phase_shifter", "boolean", "Whether it is a phase shifter in MW control", False),
    ),
    key=("branch",),
)
CONTINGENCIES = Schema(
    "contingencies",
    "One row for each branch that a contingency opens.",
    (Column("contingency", "text", "Name of the contingency"), _BRANCH),
    key=("contingency", "branch"),
)
INTERFACES = Schema(
    "interfaces",
    "One row for each branch of an interface. Give the limits on one of its rows, or on all.",
    (
        _INTERFACE,
        _BRANCH,
        Column("direction", "number", "1 if the branch points the interface's way, −1 if not", 1.0),
        *_LIMITS,
    ),
    key=("interface", "branch"),
)
LOCATIONS = Schema(
    "locations",
    "One row for each bus of a hub or named node.",
    (
        Column("location", "location", "Name of the hub or node"),
        _BUS,
        Column("weight", "number", "Relative weight of the bus", 1.0, positive=True),
    ),
    key=("location", "bus"),
)
PLANNED_OUTAGES = Schema(
    "planned_outages",
    "Branches out of service for whole months. The periods of one branch may adjoin or overlap.",
    (
        _BRANCH,
        Column("start", "month", "First month out of service"),
        Column("end", "month", "Last month out of service"),
    ),
)
RATINGS = Schema(
    "ratings",
    "Ratings that replace those of the `branches` table in some months.",
    (_BRANCH, *_RATINGS, START, END),
    key=("branch",),
    dated=True,
)
INTERFACE_LIMITS = Schema(
    "interface_limits",
    "Limits that replace those of the `interfaces` table in some months.",
    (_INTERFACE, *_LIMITS, START, END),
    key=("interface",),
    dated=True,
)
LOADS = Schema(
    "loads",
    "Loads that replace those of the `buses` table in some months.",
    (_BUS, mw("load_mw", "Load in the network model"), MONTH),
    key=("bus", "month"),
)
GRID_GENERATORS = Schema(
    "generators",
    "A grid file's generators.",
    (
        Column("generator", "location", "The bus, then the unit's id or its position at that bus"),
        Column("location", "location", "The bus"),
        mw("summer_mw", "The file's maximum output"),
        mw("winter_mw", "The file's maximum output"),
    ),
    key=("generator",),
)

NETWORK_SCHEMAS = (
    BUSES,
    BRANCHES,
    CONTINGENCIES,
    INTERFACES,
    LOCATIONS,
    PLANNED_OUTAGES,
    RATINGS,
    INTERFACE_LIMITS,
    LOADS,
)
