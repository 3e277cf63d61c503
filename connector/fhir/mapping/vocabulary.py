"""The codes and addresses that SNOMED CT, CodeX, mCODE and ARIA define."""

from engine.model import Modality

SNOMED = "http://snomed.info/sct"
CODEX = "http://hl7.org/fhir/us/codex-radiation-therapy/StructureDefinition/codexrt-radiotherapy-"
MCODE = "http://hl7.org/fhir/us/mcode/StructureDefinition/mcode-radiotherapy-"
ARIA_READ_ONLY = "http://varian.com/fhir/v1/StructureDefinition/readOnly"

RADIOTHERAPY = "1287742003"
CATEGORIES = (RADIOTHERAPY, "108290001")
COURSE, PHASE, PLAN = "1217123003", "1222565005", "1255724003"

MODALITIES: dict[str, Modality] = {
    "1156506007": "photon",
    "45643008": "electron",
    "10611004": "proton",
    "1156505006": "carbon",
}
MODALITY_CODES = {modality: code for code, modality in MODALITIES.items()}
BRACHYTHERAPY = ("394902000", "169359004")
ORDER_CODES = frozenset((*CATEGORIES, COURSE, PHASE, PLAN, *MODALITIES))
EMERGENCY = "25876001"
REFERRAL = "3457005"
