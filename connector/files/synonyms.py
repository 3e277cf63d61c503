"""What clinics' exports call the columns and their values. Only `import --suggest` uses these guesses."""

import re

from connector.files.restrictions import words_of
from connector.files.text import fold_word

_MACHINE = (
    r"machines?|linacs?|appareils?|maschine|gerat|toestel|macchina|maquina|accelerat\w+|beschleuniger"
    r"|versneller"
)
_FRACTIONS = (
    r"fractions?|fx|fracties|fraktionen|frazioni|fracciones|seances?|sessions?|sitzungen|sedute|sesiones"
)
_MINUTES = r"minutes|minuten|minuti|minutos|mins?|duration|duree|dauer|duur|durata|duracion|length|time"
_PATIENT = r"patients?|patienten\w*|patientn\w+|pat|paziente|paciente"
_DATE = r"date|datum|data|fecha|day|jour|tag|dag|giorno|dia"

# The first that fits a heading's words takes it, so the narrower stand first.
_COLUMNS = {
    "excluded_machines": r"exclu\w*|forbidden|interdit\w*|ausgeschl\w+|uitgesl\w+|esclus\w+",
    "preferred_machines": rf"prefer\w* ({_MACHINE})|({_MACHINE}) prefer\w*",
    "patient_name": rf"({_PATIENT}) (name|naam)|^(full |last )?(name|nom|naam|nome|nombre)$|(nom"
    rf"|nome|nombre) .*({_PATIENT})",
    "phone": r"phone|tele[fp]\w+|tel|mobile|gsm",
    "patient": rf"^({_PATIENT})( (id|ser|no|nr|num\w*))?$|(id|no|nr|n|num\w*) .*({_PATIENT})|mrn"
    r"|ipp|pid|nhs|nhc|bsn",
    "appointment": r"^(appointment|appt|rdv|termin|afspraak|appuntamento|cita)( (id|ser|no|nr|num\w*))?$",
    "ordered_on": r"ordered|creat\w+|prescribed|referral date|anmeldung|(order|prescription|request) date"
    rf"|({_DATE}) .*(prescri\w+|demande|order|richiesta|solicitud)|(verordnungs|auftrags|aanvraag)datum",
    "not_before": r"ready|earliest|not before|pret|fruhest\w*|vroegste|au plus tot",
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
    """What stands in brackets only explains."""
    words = words_of(re.sub(r"\(.*\)", "", heading))
    return next(
        (
            name
            for name, pattern in _COLUMNS.items()
            if name in free and re.search(rf"\b({pattern})\b", words)
        ),
        None,
    )


def keyword_for(text: str, choices: tuple[str, ...]) -> str | None:
    return next((choice for choice in choices if fold_word(text) in _VALUES.get(choice, "").split()), None)
