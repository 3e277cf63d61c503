"""What clinics' exports call the columns and their values. Only `import --suggest` uses these guesses."""

import re

from connector.files.cells.text import fold_word
from connector.files.tables.qualifiers import ABOUT_OTHERS, NEGATIVE, OTHER_TREATMENT, is_neutral, words_of

_MACHINE = (
    r"machines?|linacs?|appareils?|maschinen?|gerate?|toestel(len)?|macchin[ae]|maquinas?|accelerat\w+"
    r"|beschleuniger|versnellers?"
)
_FRACTIONS = (
    r"fractions?|fx|fracties|fraktionen|frazioni|fracciones|seances?|sessions?|sitzungen|sedute|sesiones"
)
_MINUTES = r"minutes|minuten|minuti|minutos|mins?|duration|duree|dauer|duur|durata|duracion|length|time"
_PATIENT = r"patients?|patienten\w*|patientn\w+|pat|paziente|paciente"
_DATE = r"date|datum|data|fecha|day|jour|tag|dag|giorno|dia"

_NOT_BEFORE = r"not before|pas avant|nicht vor|niet voor|non prima|no antes"
_EXCLUDED = (
    r"exclu\w*|forbidden|interdit\w*|ausgeschl\w+|uitgesl\w+|esclus\w+|verbo[td]\w+|vietat\w|prohib\w+"
)
_NOT_AFTER = r"not after|not? later than|pas apres|nicht nach|niet na|non dopo"
_PER_WEEK = r"(per|a|par|pro) (week|semaine|woche)|weekly"
_ONLY_IF_PLAIN = (
    "machines", "allowed_machines", "preferred_machines", "preferred_machine", "available", "fractions",
    "emergency", "hours", "referred_on", "decided_on", "scanned_on", "approved_on",
)  # fmt: skip
"""Any unknown word beside these may turn them into something else: "Dose per fraction"."""

# The first that fits a heading's words takes it, so the narrower stand first.
_COLUMNS = {
    "preferred_machines": rf"prefer\w* ({_MACHINE})|({_MACHINE}) prefer\w*",
    "preferred_machine": rf"prefer\w* ({_MACHINE})|({_MACHINE}) (prefer\w*|souhait\w+)"
    r"|voorkeurstoestel|wunschgerat",
    "same_visit_as": r"same (visit|session)( as)?|back to back( with)?|together with|meme seance( que)?",
    "latest_start": rf"latest (possible )?start|must start by|hard deadline|(start )?({_NOT_AFTER})"
    r"|debut au plus tard|spatester (beginn|start)|uiterste start\w*",
    "referred_on": r"referral|referred( on)?|adressage|(uberweisung|zuweisung)(sdatum)?|verwij(zing|sdatum)",
    "decided_on": r"decision( to treat)?|decided( on)?|dtt|entscheidung(sdatum)?|beslis(sing|datum)",
    "scanned_on": r"(planning )?(ct|scan|scanner|scanned|simulation)( on)?",
    "approved_on": r"(plan )?(approved( on)?|approval|validation|freigabe)",
    "emergency": r"(is )?emergency|notfall|spoed|emergenza|emergencia",
    "max_extra_days": r"(max\w* )?(prolongation|extra days|verlangerung|verlenging)",
    "max_days": r"(max\w* )?(overall (treatment )?time|ott|etalement|gesamtbehandlungszeit)|max\w* days",
    "preferred_per_week": rf"(prefer|ideal)\w* (.* )?({_PER_WEEK})",
    "min_per_week": rf"(min\w*|at least) (.* )?({_PER_WEEK})",
    "every_days": r"every ([nx] )?days|days between fractions|interval days",
    "break_after_fractions": r"(break|pause) after( fractions?)?",
    "break_days": r"(break|pause) (days|length)|days of (break|pause)",
    "planned_break": r"(planned )?(break|pause)|split course",
    "hours": r"hours( of the day)?|time of day|horaires?|plage horaire",
    "patient_name": rf"({_PATIENT}) (name|naam)|^(full |last )?(name|nom|naam|nome|nombre)$|(nom"
    rf"|nome|nombre) .*({_PATIENT})",
    "phone": r"phone|tele[fp]\w+|tel|mobile|gsm",
    "patient": rf"^({_PATIENT})( (id|ser|no|nr|num\w*))?$|(id|no|nr|n|num\w*) .*({_PATIENT})|mrn"
    r"|hospital (no|number|id)|ipp|pid|nhs|nhc|bsn",
    "appointment": r"^(appointment|appt|rdv|termin|afspraak|appuntamento|cita)( (id|ser|no|nr|num\w*))?$",
    "ordered_on": r"ordered|creat\w+|prescribed|referral date|anmeldung|(order|prescription|request) date"
    rf"|({_DATE}) .*(prescri\w+|demande|order|richiesta|solicitud)|(verordnungs|auftrags|aanvraag)datum",
    "not_before": rf"ready|earliest|{_NOT_BEFORE}|pret|fruhest\w*|vroegste|au plus tot",
    "target": r"due|target|deadline|latest|echeance|limite|spatest\w*|uiterl\w+|scadenza|au plus tard",
    "order": r"^(order|course|prescription|request|demande|auftrag|aanvraag|ordine|orden)( ?(id|ser"
    r"|no|nr|s?num\w*))?$",
    "protocol": r"protocol\w*|protokoll|locali[sz]\w+|location|treatment( site)?$|traitement"
    r"|diagnos\w+|indication|sites",
    "priority": r"priorit\w+|prioridad|prio|urgen\w+|dringlichkeit",
    "cadence": r"cadence|period\w*|frequen\w+|rhythmus",
    "first_minutes": rf"(first|premiere?|erste|eerste|prima|primera) .*({_MINUTES})"
    rf"|({_MINUTES}) .*(first|premiere?)",
    "delivered": r"delivered|given|realisees?|faites",
    "start": r"start|begin\w*|debut|inizio|inicio|aanvang|^(from|von|van|heure|uhrzeit|tijd|ora|hora|time)$",
    "end": r"ende?|fine?|einde?|finish|^(to|until|bis|tot)$",
    "minutes": _MINUTES,
    "later_minutes": _MINUTES,
    "fractions": _FRACTIONS,
    "machine": rf"{_MACHINE}|resource|room|salle|unit",
    "machines": _MACHINE,
    "allowed_machines": _MACHINE,
    "date": rf"^({_DATE})$|(appointment|treatment) date",
    "status": r"status|statut|etat|state|stato|estado",
    "kind": r"kind|type|typ|tipo|activit\w+",
    "follows": r"follows|previous|primary|boost of",
    "available": r"^(availab|disponib|verfugbar|beschikbaar)\w*",
}
_VALUES = {
    "active": "open new todo ouvert actif offen aktiv actief attivo activo",
    "held": "hold onhold paused suspendu enattente pausiert sospeso suspendido",
    "revoked": "cancelled canceled annule storniert geannuleerd annullato cancelado",
    "closed": "completed finished done termine abgeschlossen afgerond concluso terminado",
    "booked": "scheduled planned open confirmed planifie prevu geplant gepland prenotato programado",
    "done": "completed fulfilled treated realise termine erledigt uitgevoerd eseguito realizado",
    "cancelled": "canceled deleted annule storniert abgesagt geannuleerd annullato cancelado",
    "missed": "noshow dna absent",
    "fraction": "treatment traitement seance bestrahlung bestraling trattamento tratamiento",
    "other": "maintenance service qa block wartung onderhoud manutenzione mantenimiento",
    "photon": "photons photonen fotonen fotoni fotones",
    "electron": "electrons elektronen elettroni electrones",
}


def column_for(heading: str, free: list[str]) -> str | None:
    whole = words_of(heading)
    if OTHER_TREATMENT.search(whole):
        free = [name for name in free if name in ABOUT_OTHERS]
    if negations := len(NEGATIVE.findall(whole)):
        is_of_machines = re.search(rf"\b({_MACHINE})\b|^({_EXCLUDED})$", whole)
        name = "not_before" if re.search(_NOT_BEFORE, whole) else is_of_machines and "excluded_machines"
        name = "latest_start" if re.search(rf"\b({_NOT_AFTER})\b", whole) else name
        return name if name and name in free and negations == 1 else None
    words = words_of(re.sub(r"\(.*\)", "", heading))  # What stands in brackets mostly only explains.
    fitting = [n for n, pattern in _COLUMNS.items() if n in free and re.search(rf"\b({pattern})\b", words)]
    plain = [name for name in fitting if is_plain(heading, name)]
    return next(iter(plain + [name for name in fitting if name not in _ONLY_IF_PLAIN]), None)


def is_plain(heading: str, name: str) -> bool:
    """Whether the heading has no word beyond those that name this column."""
    pattern = f"{_EXCLUDED}|{_MACHINE}" if name == "excluded_machines" else _COLUMNS.get(name, name)
    is_whole = name in (*_ONLY_IF_PLAIN, "excluded_machines")
    words = words_of(heading if is_whole else re.sub(r"\(.*\)", "", heading))
    return is_neutral(re.sub(rf"\b({pattern})\b", "", words))


def keyword_for(text: str, choices: tuple[str, ...]) -> str | None:
    return next((choice for choice in choices if fold_word(text) in _VALUES.get(choice, "").split()), None)
