"""What an OpenDSS script may do. Whatever is not named here is refused."""


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


PLAIN_COMMANDS = _names(
    "open close enable disable calcvoltagebases setkvbase makebuslist reprocessbuses "
    "setloadandgenkv"
)
"""These change the circuit, and are passed on."""
IDLE_COMMANDS = _names(
    "save show plot reset dump help quit ? panel sample about buildy get init export fileedit "
    "voltages currents powers seqvoltages seqcurrents seqpowers losses phaselosses cktlosses "
    "formedit totals classes userclasses zsc zsc10 zscrefresh ysc puvoltages varvalues varnames "
    "interpolate alignfile top rotate vdiff summary distribute di_plot comparecases yearlycurves "
    "visualize closedi addbusmarker uuids cvrtloadshapes nodediff pstcalc variable clearbusmarkers "
    "relcalc cleanup finishtimestep nodelist calcincmatrix calcincmatrix_o refine_buslevels "
    "calclaplacian exportoverloads exportvviolations zsc012 allpceatbus allpdeatbus totalpowers "
    "giscoords comhelp wait next"
)
"""These only show or write results, and are skipped."""

OPTIONS = _names(
    "voltagebases defaultbasefrequency basefrequency loadmult genmult controlmode maxiterations "
    "maxcontroliter tolerance earthmodel allocationfactors cfactors allowduplicates "
    "longlinecorrection"
)
UNUSED_OPTIONS = _names("frequency year %growth loadmodel cktmodel defaultdaily defaultyearly")
"""These would change the result, and are skipped with a warning. Other options would not."""

CLASSES = _names(
    "linecode loadshape tshape priceshape xycurve growthshape tcc_curve spectrum wiredata cndata "
    "tsdata linespacing linegeometry xfmrcode line vsource load transformer autotrans regcontrol "
    "capacitor reactor capcontrol generator storage pvsystem invcontrol expcontrol relay recloser "
    "fuse swtcontrol fault"
)
IDLE_CLASSES = _names("monitor energymeter sensor")
"""These only record, and are skipped."""
UNUSED_CLASSES = _names("storagecontroller gendispatcher")
"""These are skipped with a warning."""
SWITCH_CONTROLS = ("relay", "recloser", "fuse", "swtcontrol")

LIBRARY_PROPERTIES = _names("usermodel shaftmodel dynadll")
IDLE_PROPERTIES = _names("debugtrace memorymapping userdata shaftdata dynadata")
FILE_PROPERTIES = _names("csvfile sngfile dblfile pqcsvfile")
FILE_COLUMNS = {
    "loadshape": ("hour", "mult"),
    "tshape": ("hour", "temp"),
    "priceshape": ("hour", "price"),
    "xycurve": ("xarray", "yarray"),
    "growthshape": ("year", "mult"),
    "spectrum": ("harmonic", "%mag", "angle"),
}
"""The properties that the columns of a class's file stand for. `hour` only with no interval."""
LARGEST = dict.fromkeys(("phases", "nphases", "nconds", "windings", "numsteps", "seasons"), 100)
LARGEST |= dict.fromkeys(("npts", "numharm", "maxiterations", "maxcontroliter"), 2_000_000)
"""The counts from which the engine takes memory or time."""
