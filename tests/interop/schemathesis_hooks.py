import re

import schemathesis

FILTER = "the filter is not valid"
METADATA = "does not fit 64 signed bits|max_metadata_depth"
MODEL = "has no model|needs a cross-encoder"
# A filter from the configuration's dictionary may be put beside ids.
TARGET = "either ids or a filter"
SEARCH = f"{FILTER}|{METADATA}|{MODEL}|is blank|does not use|is under k"
CAUSES = {
    "Add": f"{METADATA}|is blank",
    "AddFile": "is not known|file_name is needed",
    "Count": f"{FILTER}|{METADATA}",
    "CreateCollection": MODEL,
    "Delete": f"{FILTER}|{METADATA}|{TARGET}",
    "ListDocuments": FILTER,
    "ListDocumentsWithBody": f"{FILTER}|{METADATA}",
    "Reindex": MODEL,
    "Search": SEARCH,
    "SearchStream": SEARCH,
    "UpdateMetadata": f"{FILTER}|{METADATA}|{TARGET}",
}
FILLED = {"name": "animals"}
USUAL_OPTIONS = {"query", "k", "mode", "filter", "context", "max_per_document", "min_score"}


@schemathesis.check
def refusal_has_a_known_cause(ctx, response, case):
    """What the schema allows is refused only for a rule that it cannot state."""
    if response.status_code == 400 and case.meta and case.meta.generation.mode.is_positive:
        causes = CAUSES.get(case.operation.definition.raw["operationId"])
        message = response.json()["error"]["message"]
        assert causes and re.search(causes, message), f"the schema does not say: {message}"


@schemathesis.hook
def filter_case(context, case):
    """The filled collection is not dropped."""
    return (case.method, case.path_parameters) != ("DELETE", FILLED)


@schemathesis.hook
def map_case(context, case):
    """The filled collection is searched with options that go together, as random ones rarely do."""
    is_valid = case.meta and case.meta.generation.mode.is_positive
    if is_valid and "/search" in case.path and case.path_parameters == FILLED:
        kept = {name: value for name, value in case.body.items() if name in USUAL_OPTIONS}
        case.body = kept | {"query": kept.get("query") or "otters"}
    return case
