"""Tables of blocks and configs for the 2020 algorithm, written out field by field."""

from support.census_files import save

HEADER = (
    "TABBLKST,TABBLKCOU,TABTRACTCE,TABBLKGRPCE,TABBLK,"
    "GQTYPE_PL,VOTING_AGE,CENHISP,CENRACE,COUNT,HU100,PLACEFP,COUSUBFP,AIANNHCE"
)


def block(code, persons=5, *, hhgq=0, age=2, homes=2, place="", town="", tribe=""):
    """A row of persons. `code` has the state's 2 digits, the county's 1, tract's 1, block's 4."""
    where = code[:2], code[2], code[3], code[4], code[4:]
    return ",".join(map(str, [*where, hhgq, age, 1, 1, persons, homes, place, town, tribe]))


def write_blocks(folder, rows, without=()):
    """Write the rows, less the columns `without`, and return the file."""
    table = [line.split(",") for line in (HEADER, *rows)]
    kept = [index for index, name in enumerate(table[0]) if name not in without]
    return save(folder / "blocks.csv", [",".join(row[i] for i in kept) for row in table])


def write_config_2020(folder, geodict="spine = opt_spine", constraints="theConstraints.US = total"):
    """Level shares of 1, 2, 4, 8, 16 and 32 in 63, so that a sum of them tells its parts."""
    path = folder / "das.ini"
    path.write_text(f"""
[geodict]
geolevel_names = Block, Block_Group, Tract, County, State, US
aian_areas = Legal_Federally_Recognized_American_Indian_Area, Hawaiian_Home_Land
{geodict}
[budget]
privacy_framework = zcdp
global_scale = 1
geolevel_budget_prop = 1/63, 2/63, 4/63, 8/63, 16/63, 32/63
DPqueries = total, hhinstlevels * votingage
queriesprop = 1/4, 1/4
detailedprop = 1/2
[constraints]
theInvariants.Block = gqhh_vect, gqhh_tot
theConstraints.Block = hhgq_total_lb, hhgq_total_ub, nurse_nva_0
theInvariants.State = tot
{constraints}
""")
    return path
