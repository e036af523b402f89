{{/*
A call is left, and asked for again by its session identity (TS 24.379 10.1.1.2.4). Two
REFERs are refused. The third is not understood, and the INVITE after it finds the call over.
*/}}

{{define "refer"}}
{{jumpIf `Refer-To: <cid:` "accept"}}
{{jumpIf `;method=BYE` "accept"}}
{{expect "REFER sip:pes-7f3"
  `\nRefer-To: <sip:call-9@example\.org;gr=5\?Content-Type=`
  `\nRefer-To: <[^>]*&body=[^>]*application/vnd\.3gpp\.mcptt-info`
  `\nRefer-To: <[^>]*%3Csession-type%3Eprearranged`
  `\nRefer-To: <[^>]*%3Cmcptt-request-uri%20type%3D%22Normal%22%3E%3CmcpttURI%3Esip:fire%40example`}}
<Global variables="refused_once,refused_twice"/>
<nop test="refused_twice" next="unknown"/>
<nop test="refused_once" next="barred"/>
{{keep `(REFER)` "refused_once"}}
{{template "open response" `486 Busy Here`}}
  Warning: 399 pf.example.org "122 too many participants"
]]></send>
<nop next="end"/>

<label id="barred"/>
{{keep `(REFER)` "refused_twice"}}
{{template "open response" `403 Forbidden`}}
  Warning: 399 pf.example.org "121 user is not authorised to join the group call"
]]></send>
<nop next="end"/>

<label id="unknown"/>
{{template "open response" `501 Not Implemented`}}
]]></send>
<nop next="end"/>

<label id="accept"/>
{{template "open response" `200 OK`}}
  Refer-Sub: false
]]></send>
{{end}}

{{define "session offer"}}
{{jumpIf `^INVITE sip:mcptt@` "session"}}
{{expect "INVITE sip:call"
  `^INVITE sip:call-9@example\.org;gr=5`
  `<session-type>prearranged`
  `<mcptt-request-uri type="Normal"><mcpttURI>sip:fire@example\.org`}}
{{refuse "INVITE sip:call" "mc_implicit_request" "emergency-ind"}}
{{template "open response" `404 Not Found`}}
]]></send>
<recv request="ACK"/>
{{say "done"}}
<nop next="end"/>
<label id="session"/>
{{end}}

{{- /* A response that is left open for further headers. */}}
{{define "open response"}}<send><![CDATA[
  {{template "first response" .}}
  Content-Length: 0
{{- end}}
