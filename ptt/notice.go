package ptt

// Notice is something the user should know that is no change of state.
type Notice struct {
	Kind  NoticeKind `json:"kind"`
	Group GroupID    `json:"group,omitempty"`
	User  UserID     `json:"user,omitempty"`
	// Detail is the text of Err.
	Detail string `json:"detail,omitempty"`
	Err    error  `json:"-"`
}

// NoticeKind classes something the user should know that is no change of state.
type NoticeKind string

// The kinds of notice.
const (
	NoticeGroupEmergency     NoticeKind = "group-emergency"       // in a group whose call we are not in
	NoticeGroupEmergencyOver NoticeKind = "group-emergency-ended" // likewise
	NoticeMemberAccepted     NoticeKind = "member-accepted"       // GROUP CALL ACCEPT heard
	NoticeRemoteRinging      NoticeKind = "remote-ringing"        // the callee is being alerted
	NoticePriorityRefused    NoticeKind = "priority-refused"
	NoticeAlertRefused       NoticeKind = "alert-refused"
	NoticeAffiliationFailed  NoticeKind = "affiliation-failed"
	NoticeAliasRefused       NoticeKind = "alias-refused" // the server has not activated a functional alias, or not deactivated it
	NoticeAliasLost          NoticeKind = "alias-lost"    // the user no longer holds one
	NoticeWarning            NoticeKind = "warning"
	NoticeUnprotected        NoticeKind = "unprotected"      // a private call runs in clear
	NoticeLeaseExpired       NoticeKind = "lease-expired"    // a press was not renewed
	NoticeVoiceLost          NoticeKind = "voice-lost"       // the event's network has stopped carrying this user's burst, or is late to begin
	NoticeSpeechUnsent       NoticeKind = "speech-unsent"    // speech never went out on the event's network
	NoticeNoVoice            NoticeKind = "no-voice"         // somebody has the floor, and nothing of theirs arrives
	NoticeCalleeBusy         NoticeKind = "callee-busy"      // the other end of a private call is hearing something else
	NoticeGroupSelected      NoticeKind = "group-selected"   // User has changed this user's selected group
	NoticeSelectionLost      NoticeKind = "selection-lost"   // the selected group is no longer one of the user's
	NoticeSelectedFor        NoticeKind = "selected-for"     // User's device has selected the group that this user asked for
	NoticeNotSelectedFor     NoticeKind = "not-selected-for" // it has not, or has not answered
	NoticeLocationUnsent     NoticeKind = "location-unsent"  // location reports have stopped reaching the server
	NoticeCallRefused        NoticeKind = "call-refused"     // the server will not have a call that goes on over the sidelink
	NoticeNoGroupKey         NoticeKind = "no-group-key"     // a protected group has no usable key, so a call is refused or cannot be talked in
	NoticeVoiceUnreadable    NoticeKind = "voice-unreadable" // voice arrives under a key that we lack, or not protected as the group is here
)
