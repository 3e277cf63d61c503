"""The frozen types that planners, validator and connector share."""

from engine.model.appointment import Appointment
from engine.model.base import PARTICLES, WEEKDAYS, Frozen, Instant, Modality, Priority, Span, Weekday
from engine.model.beamday import BeamDaySettings, Delivery
from engine.model.booking import BookingSettings, Weights
from engine.model.calendar import Calendar, Hours
from engine.model.clinic import Clinic, Downtime, Linac, Site
from engine.model.course import Course, Patient
from engine.model.hours import SpecialHours
from engine.model.ion import IonCentre, IonTreatment, Room
from engine.model.pathway import ApprovalSettings, Chemotherapy, Need, SharedResource
from engine.model.policy import Notification, Reservation
from engine.model.protocol import MachineMinutes, PlannedBreak, Protocol
from engine.model.schedule import Change, Effort, Result, Schedule, Unbooked
from engine.model.snapshot import Skipped, Snapshot
from engine.model.step import Step
from engine.model.waiting import WaitingTarget
from engine.model.waiver import Option, Waiver

__all__ = [
    "PARTICLES",
    "WEEKDAYS",
    "Appointment",
    "ApprovalSettings",
    "BeamDaySettings",
    "BookingSettings",
    "Calendar",
    "Change",
    "Chemotherapy",
    "Clinic",
    "Course",
    "Delivery",
    "Downtime",
    "Effort",
    "Frozen",
    "Hours",
    "Instant",
    "IonCentre",
    "IonTreatment",
    "Linac",
    "MachineMinutes",
    "Modality",
    "Need",
    "Notification",
    "Option",
    "Patient",
    "PlannedBreak",
    "Priority",
    "Protocol",
    "Reservation",
    "Result",
    "Room",
    "Schedule",
    "SharedResource",
    "Site",
    "Skipped",
    "Snapshot",
    "Span",
    "SpecialHours",
    "Step",
    "Unbooked",
    "WaitingTarget",
    "Waiver",
    "Weekday",
    "Weights",
]
