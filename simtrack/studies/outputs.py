"""Everything that is derived from the runs' records."""

from simtrack.studies.digest import Digest, digest
from simtrack.studies.findings import gather
from simtrack.studies.folder import StudyFolder
from simtrack.studies.markup import as_latex, as_markdown
from simtrack.studies.plan import Plan
from simtrack.studies.sheets import write_sheets
from simtrack.studies.sizing import size_fleets


def write_outputs(plan: Plan, folder: StudyFolder) -> Digest:
    """Write the tables, the figures and the report, and mark the study as finished."""
    from simtrack.studies.report import write_report  # matplotlib is slow to load

    findings = gather(plan, folder)
    sizings = size_fleets(findings)
    words = digest(findings, sizings)
    write_sheets(findings, sizings, folder.path)
    for name, text in {"table.md": as_markdown(words), "table.tex": as_latex(words)}.items():
        (folder.path / name).write_text(text, encoding="utf-8", errors="replace")
    write_report(findings, sizings, words, folder.path)
    folder.write_manifest("finished", runs=words.runs, failed=words.failed)
    return words
