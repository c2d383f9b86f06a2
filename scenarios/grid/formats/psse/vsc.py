"""VSC DC lines, as fixed transfers or for the schedule to dispatch."""

from dataclasses import replace

from scenarios.grid.formats.case_file import CaseFile
from scenarios.grid.formats.dc_links import like_transfer
from scenarios.grid.formats.psse.lines import Line
from scenarios.grid.formats.psse.sections import RawFile
from scenarios.grid.matpower import DcLine

_OFF = 0  # a converter's TYPE
_HOLDS_VOLTAGE = 1
_HOLDS_POWER = 2


def add_lines(raw: RawFile, case_file: CaseFile) -> None:
    """A line with a converter out of service carries nothing. An SMAX of 0 is no limit."""
    for first, *converters in raw.records["VSC DC line"]:
        if not first.number("MDC", 1) or any(each.number("TYPE") == _OFF for each in converters):
            continue
        line = _transfer(first, converters)
        ratings_mw = [each.number("SMAX") for each in converters if each.holds_number("SMAX")]
        if most_mw := min(filter(None, ratings_mw), default=0.0):
            link = replace(like_transfer(line), min_mw=-most_mw, max_mw=most_mw, note="")
            case_file.dc_links[len(case_file.dc_lines)] = link
        case_file.dc_lines.append(line)


def _transfer(first: Line, converters: list[Line]) -> DcLine:
    """One converter feeds DCSET into its bus. The other draws that, and the losses."""
    by_type = {converter.number("TYPE"): converter for converter in converters}
    if by_type.keys() != {_HOLDS_VOLTAGE, _HOLDS_POWER}:
        raise first.error("one converter of a VSC DC line needs TYPE 1, and one TYPE 2; mend them")
    balancing = by_type[_HOLDS_VOLTAGE]
    feeding = by_type[_HOLDS_POWER]
    voltage_kv = balancing.number("DCSET")
    if voltage_kv <= 0:
        raise balancing.error("DCSET is the DC voltage where TYPE is 1; give it in kV")
    fed_mw = feeding.number("DCSET")
    current_ka = abs(fed_mw) / voltage_kv
    line_loss_mw = current_ka * current_ka * first.number("RDC")
    loss_mw = line_loss_mw + sum(_loss_mw(converter, current_ka) for converter in converters)
    return balancing.bus("I"), feeding.bus("I"), fed_mw + loss_mw, fed_mw


def _loss_mw(converter: Line, current_ka: float) -> float:
    loss_kw = converter.number("ALOSS") + converter.number("BLOSS") * 1000 * current_ka
    return max(loss_kw, converter.number("MINLOSS")) / 1000
