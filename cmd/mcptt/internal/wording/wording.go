// Package wording says in plain words who hears the user, alike in the log and the commands.
package wording

import "github.com/mcptt-go/mcptt"

// Carriers says where a talk burst goes out, or is empty if it goes nowhere.
func Carriers(networks mcptt.Networks) string {
	switch {
	case networks.On && networks.Off:
		return "through the server and on the sidelink"
	case networks.On:
		return "through the server only"
	case networks.Off:
		return "on the sidelink only"
	}
	return ""
}

// Unheard explains a notice that speech is not getting through. It is empty for any other.
func Unheard(n mcptt.Notice) string {
	switch n.Kind {
	case mcptt.NoticeVoiceLost, mcptt.NoticeSpeechUnsent, mcptt.NoticeNoVoice, mcptt.NoticeCalleeBusy,
		mcptt.NoticeNoGroupKey, mcptt.NoticeVoiceUnreadable:
		return n.Detail
	case mcptt.NoticeCallRefused: // its detail is only the server's answer
		return "the server refused the call, which goes on over the sidelink only: " + n.Detail
	}
	return ""
}
