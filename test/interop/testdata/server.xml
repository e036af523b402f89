<?xml version="1.0" encoding="ISO-8859-1"?>
{{/*
SIPp as an MCPTT server, after TS 24.379 clauses 7 to 9. To SIPp each Call-ID is a
call of its own, so the scenario branches on the first request. A story is a file
that fills in the blocks; scenario_test.go explains the functions.
*/ -}}
<scenario name="MCPTT server">
<Global variables="session_call_id,client_tag,client_uri,client_id"/>

<recv request="REGISTER" optional="true" next="register">{{read}}</recv>
<recv request="PUBLISH" optional="true" next="publish">{{read}}</recv>
<recv request="SUBSCRIBE" optional="true" next="subscribe">{{read}}</recv>
<recv request="REFER" optional="true" next="refer">{{read}}</recv>
<recv request="MESSAGE" optional="true" next="message">{{read}}</recv>
<recv request="INVITE" next="invite">{{read}}</recv>

<label id="register"/>
{{block "register" .}}{{template "registered" 600}}{{end}}
<nop next="end"/>

<label id="publish"/>
{{jumpIf `p-id-fa` "publish_aliases"}}
{{jumpIf `Event: presence` "affiliate"}}
{{block "settings" .}}{{template "published"}}{{end}}
<nop next="end"/>

<label id="affiliate"/>
{{block "affiliation" .}}{{template "published"}}{{end}}
<nop next="end"/>

<label id="publish_aliases"/>
{{block "alias publication" .}}{{end}}
<nop next="end"/>

<label id="watch_aliases"/>
{{block "alias subscription" .}}{{end}}
<nop next="end"/>

<label id="attend"/>
{{block "conference" .}}{{template "reg event"}}{{end}}
<nop next="end"/>

<label id="watch"/>
{{block "reg event" .}}
<send><![CDATA[
  {{template "first response" "489 Bad Event"}}
  Allow-Events: presence
  Content-Length: 0
]]></send>
{{end}}
<nop next="end"/>

<label id="subscribe"/>
{{jumpIf `Event: reg` "watch"}}
{{jumpIf `request-type>` "watch_aliases"}}
{{jumpIf `^SUBSCRIBE sip:call-` "attend"}}
{{keep `Contact: <([^>]*)>` "client_uri"}}
{{keep `From: [[:print:]]*;tag=([[:alnum:]]*)` "subscriber_tag"}}
{{keep `(urn:uuid:[-0-9a-f]*)` "client_id"}}
{{block "subscription" .}}{{end}}
<send><![CDATA[
  {{template "first response" "200 OK"}}
  Contact: <sip:pf@[local_ip]:[local_port]>
  Expires: 600
  Content-Length: 0
]]></send>
<send><![CDATA[
  NOTIFY [$client_uri] SIP/2.0
  Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch];rport
  From: <sip:mcptt@example.org>;tag=s1
  To: <sip:ann@example.org>;tag=[$subscriber_tag]
  Call-ID: [call_id]
  CSeq: 1 NOTIFY
  Max-Forwards: 70
  Contact: <sip:pf@[local_ip]:[local_port]>
  Event: presence
  Subscription-State: active;expires=600
  Content-Type: application/pidf+xml
  Content-Length: [len]

  <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:p="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:ann@example.org">
  <tuple id="[$client_id]"><status><p:affiliation group="sip:fire@example.org" status="affiliated"/></status></tuple>
  </presence>
]]></send>
<recv response="200"/>
{{say "notified"}}
<nop next="end"/>

<label id="refer"/>
{{block "refer" .}}{{end}}
<nop next="end"/>

<label id="message"/>
{{block "message" .}}{{end}}
<nop next="end"/>

<label id="invite"/>
{{keep `Call-ID: ([[:graph:]]*)` "session_call_id"}}
{{keep `From: [[:print:]]*;tag=([[:alnum:]]*)` "client_tag"}}
{{keep `Contact: <([^>]*)>` "client_uri"}}
{{block "session offer" .}}{{end}}
{{block "session accepted" .}}
<send><![CDATA[
  {{template "first response" "200 OK"}}
  {{template "session answer" .}}
]]></send>
<recv request="ACK">{{read}}</recv>
{{end}}
{{block "session up" .}}{{end}}

<label id="end"/>
<nop/>
<Reference variables="_,session_call_id,client_tag,client_uri,client_id"/>
</scenario>

{{- define "first response"}}SIP/2.0 {{.}}
  [last_Via:]
  [last_From:]
  [last_To:];tag=s1
  [last_Call-ID:]
  [last_CSeq:]
{{- end}}

{{- define "response"}}SIP/2.0 {{.}}
  [last_Via:]
  [last_From:]
  [last_To:]
  [last_Call-ID:]
  [last_CSeq:]
{{- end}}

{{- define "registered"}}
<send><![CDATA[
  {{template "first response" "200 OK"}}
  [last_Contact:];expires={{.}}
  Content-Length: 0
]]></send>
{{end}}

{{- define "published"}}
<send><![CDATA[
  {{template "first response" "200 OK"}}
  SIP-ETag: e1
  Expires: 600
  Content-Length: 0
]]></send>
{{end}}

{{- define "session answer"}}Contact: <sip:pes-7f3@[local_ip]:[local_port];gr=77>;+g.3gpp.mcptt;isfocus
  Supported: norefersub, timer
  Require: timer
  Session-Expires: {{block "interval" .}}1800{{end}};refresher=uac
  Content-Type: application/sdp
  Content-Length: [len]

  {{template "sdp" .}}
{{- end}}

{{- define "sdp"}}v=0
  o=pf 5 5 IN IP4 [local_ip]
  s=-
  c=IN IP4 [local_ip]
  t=0 0
  m=audio {{.AudioPort}} RTP/AVP 97
  i=speech
  a=rtpmap:97 AMR-WB/16000/1
  m=application {{.ControlPort}} udp MCPTT
  a=fmtp:MCPTT mc_queueing
{{- end}}

{{- /* The start of a request in the session's dialog; the argument is its CSeq. */}}
{{- define "in session"}}From: <sip:mcptt@example.org>;tag=s1
  To: <sip:ann@example.org>;tag=[$client_tag]
  Call-ID: [call_id]
  CSeq: {{.}}
  Max-Forwards: 70
  Contact: <sip:pes-7f3@[local_ip]:[local_port];gr=77>;+g.3gpp.mcptt;isfocus
{{- end}}

{{- define "ok"}}
<send><![CDATA[
  {{template "response" "200 OK"}}
  Content-Length: 0
]]></send>
{{end}}

{{- /* For a response to the INVITE after other messages. It ends in To, before the tag. */}}
{{- define "keep invite"}}
{{keep `Via: ([[:print:]]*)` "invite_via"}}
{{keep `From: ([[:print:]]*)` "invite_from"}}
{{keep `CSeq: ([0-9]*)` "invite_cseq"}}
{{end}}

{{- define "late response"}}SIP/2.0 {{.}}
  Via: [$invite_via]
  From: [$invite_from]
  Call-ID: [call_id]
  CSeq: [$invite_cseq] INVITE
  To: <sip:mcptt@example.org>
{{- end}}

{{- /* A private call from Bob, on demand and without floor control. */}}
{{- define "calling"}}INVITE [$client_uri] SIP/2.0
  Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch];rport
  From: <sip:mcptt@example.org>;tag=c1
  To: <sip:ann@example.org>
  Call-ID: private///[call_id]
  CSeq: 7 INVITE
  Max-Forwards: 70
  Contact: <sip:call-9@[local_ip]:[local_port]>;+g.3gpp.mcptt;isfocus
  Accept-Contact: *;+g.3gpp.mcptt;require;explicit
{{- end}}

{{- define "from bob"}}Content-Type: application/vnd.3gpp.mcptt-info+xml

  <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
  <session-type>private</session-type>
  <mcptt-request-uri type="Normal"><mcpttURI>sip:ann@example.org</mcpttURI></mcptt-request-uri>
  <mcptt-calling-user-id type="Normal"><mcpttURI>sip:bob@example.org</mcpttURI></mcptt-calling-user-id>
  </mcptt-Params></mcpttinfo>
{{- end}}

{{- /* The lines of its SDP before the media; the argument is the version. */}}
{{- define "voice"}}v=0
  o=pf 6 {{.}} IN IP4 [local_ip]
  s=-
  c=IN IP4 [local_ip]
  t=0 0
{{- end}}

{{- define "keep callee"}}
{{keep `To: [[:print:]]*;tag=([[:alnum:]]*)` "callee_tag"}}
{{keep `Contact: <([^>]*)>` "callee_uri"}}
{{end}}

{{- /* The start of a request in that call. It ends in CSeq, before the value. */}}
{{- define "in call"}}{{.}} [$callee_uri] SIP/2.0
  Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch];rport
  From: <sip:mcptt@example.org>;tag=c1
  To: <sip:ann@example.org>;tag=[$callee_tag]
  Call-ID: private///[call_id]
  Max-Forwards: 70
  Contact: <sip:call-9@[local_ip]:[local_port]>;+g.3gpp.mcptt;isfocus
  CSeq:
{{- end}}

{{- /* The start of a MESSAGE outside any dialog; the argument sets it apart from the others. */}}
{{- define "to ann"}}MESSAGE [$client_uri] SIP/2.0
  Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch];rport
  From: <sip:mcptt@example.org>;tag={{.}}
  To: <sip:ann@example.org>
  Call-ID: {{.}}///[call_id]
  CSeq: 1 MESSAGE
  Max-Forwards: 70
  Accept-Contact: *;+g.3gpp.mcptt;require;explicit
{{- end}}

{{- /* Its body, from Bob. It ends inside mcptt-Params. */}}
{{- define "about fire"}}Content-Type: application/vnd.3gpp.mcptt-info+xml
  Content-Length: [len]

  <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
  <mcptt-request-uri type="Normal"><mcpttURI>sip:ann@example.org</mcpttURI></mcptt-request-uri>
  <mcptt-calling-user-id type="Normal"><mcpttURI>sip:bob@example.org</mcpttURI></mcptt-calling-user-id>
  <mcptt-calling-group-id type="Normal"><mcpttURI>sip:fire@example.org</mcpttURI></mcptt-calling-group-id>
{{- end}}

{{- define "taken"}}
<send><![CDATA[
  {{template "first response" "200 OK"}}
  Content-Length: 0
]]></send>
{{end}}
