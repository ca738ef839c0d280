"""Keep the banner, the highlighted session, Record and Review on one patient."""

import math
from datetime import datetime
from pathlib import Path

from PySide6.QtCore import QObject

from isofield.app.window.record.workspace import RecordWorkspace
from isofield.app.window.review.workspace import ReviewWorkspace
from isofield.app.window.sessions.browser import SessionBrowser
from isofield.figures.descriptions import describe_scan
from isofield.processing.errors import IsofieldError
from isofield.recordings.recording import Recording
from isofield.recordings.subjects.patients import subject_in
from isofield.widgets.sessions.banner import PatientBanner


def _moment(started: str) -> float:
    """A scan that does not say when it began is taken for the latest."""
    try:
        return datetime.fromisoformat(started).timestamp()
    except ValueError:
        return math.inf


class OnePatient(QObject):
    def __init__(
        self, browser: SessionBrowser, record: RecordWorkspace, review: ReviewWorkspace
    ) -> None:
        super().__init__(browser)
        self._browser, self._record, self._review = browser, record, review
        self.banner, self._reviewing = PatientBanner(), False
        self._followed: object = None
        browser.current_changed.connect(self._follow_browser)
        browser.refreshed.connect(self._ask_for_subject)
        review.document.changed.connect(self._follow_review)
        self._show()

    def set_reviewing(self, reviewing: bool) -> None:
        self._reviewing = reviewing
        self._show()

    def _session_in_review(self) -> str | None:
        recording = self._review.document.now.recording
        try:
            return self._browser.library.session_of(recording.path) if recording else None
        except IsofieldError:
            return None

    def _follow_browser(self, other: bool) -> None:
        if other:
            self._record.change_patient()
            is_open = self._review.document.now.recording is not None
            if is_open and self._session_in_review() != self._browser.current:
                self._review.show_recording(None)
        self._show()

    def _ask_for_subject(self) -> None:
        """Another program may have corrected the open scan's subject, or moved the scan."""
        document = self._review.document
        if (recording := document.now.recording) and "session" in recording.header.metadata:
            self._browser.lane.submit(
                lambda _: recording.with_current_subject(), document.follow_subject
            )

    def _follow_review(self) -> None:
        """A scan that is opened from anywhere brings its patient with it."""
        recording = self._review.document.now.recording
        if (source := recording and recording.source) is not self._followed:
            self._followed, session = source, self._session_in_review()
            if session is not None and not self._record.is_recording:
                self._browser.choose(session)
            self._ask_for_subject()
            self._review.compare.offer(self._earlier_scans(recording, session) if recording else {})
        self._show()

    def _earlier_scans(self, recording: Recording, session: str | None) -> dict[Path, str]:
        """Return this patient's scans from before this one, the newest first, each with a text."""
        index, metadata = self._browser.index, recording.header.metadata
        started = _moment(metadata.get("started", ""))
        return {
            index.path_of(scan): f"{scan.started[:10]} {describe_scan(scan)}"
            for scan in index.scans_of(subject_in(metadata), session or "")
            if index.path_of(scan) != recording.path and _moment(scan.started) <= started
        }

    def _show(self) -> None:
        recording, session = self._review.document.now.recording, self._browser.session
        elsewhere = session is None or self._session_in_review() != session.id
        if self._reviewing and recording is not None and elsewhere:
            self.banner.show_patient(
                subject_in(recording.header.metadata), "This file names nobody"
            )
        elif session is None:
            self.banner.show_patient(None, "Choose one, or a scan makes an unnamed session")
        else:
            self.banner.show_patient(session.subject, "Name them under Session ▸ Subject and notes")
