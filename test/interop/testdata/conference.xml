{{/* Who is in a group call: the whole list, a change, a gap, and the end (TS 24.379 10.1.3). */}}

{{define "refer"}}
<send><![CDATA[
  {{template "first response" "200 OK"}}
  Refer-Sub: false
  Content-Length: 0
]]></send>
{{end}}

{{define "conference"}}
{{expect "SUBSCRIBE"
  `^SUBSCRIBE sip:call-9@example\.org;gr=5 `
  `P-Preferred-Service: urn:urn-7:3gpp-service\.ims\.icsi\.mcptt`
  `Accept-Contact: \*;\+g\.3gpp\.icsi-ref="urn%3Aurn-7%3A3gpp-service\.ims\.icsi\.mcptt";require;explicit`
  `Event: conference`
  `Expires: 4294967295`
  `Accept: application/conference-info\+xml`
  `<mcptt-request-uri type="Normal"><mcpttURI>sip:fire@example\.org<`}}
{{keep `From: [[:print:]]*;tag=([[:alnum:]]*)` "attendee_tag"}}
<send><![CDATA[
  {{template "first response" "200 OK"}}
  Contact: <sip:call-9@[local_ip]:[local_port]>
  Expires: 600
  Content-Length: 0
]]></send>
<send><![CDATA[
  {{template "conference notify" 1}}
  Subscription-State: active;expires=600
  Content-Type: multipart/mixed;boundary=b
  Content-Length: [len]

  --b
  Content-Type: application/vnd.3gpp.mcptt-info+xml

  <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
  <mcptt-calling-group-id type="Normal"><mcpttURI>sip:fire@example.org</mcpttURI></mcptt-calling-group-id>
  </mcptt-Params></mcpttinfo>
  --b
  Content-Type: application/conference-info+xml

  {{template "conference info" `state="full" version="1"`}}
  {{template "connected" "ann"}}{{template "connected" "bob"}}
  </users></conference-info>
  --b--
]]></send>
<recv response="200"/>
<send><![CDATA[
  {{template "conference notify" 2}}
  {{template "bare list" `state="partial" version="2"`}}
  <user entity="sip:bob@example.org"><endpoint><status>disconnected</status></endpoint></user>
  {{template "connected" "cat"}}
  </users></conference-info>
]]></send>
<recv response="200"/>
<send><![CDATA[
  {{template "conference notify" 3}}
  {{template "bare list" `state="partial" version="4"`}}
  {{template "connected" "eve"}}
  </users></conference-info>
]]></send>
<recv response="200"/>

<recv request="SUBSCRIBE">{{read}}</recv>
{{expect "SUBSCRIBE" `To: [[:print:]]*;tag=s1.*Expires: 4294967295`}}
{{template "ok"}}
<send><![CDATA[
  {{template "conference notify" 4}}
  {{template "bare list" `state="full" version="5"`}}
  {{template "connected" "ann"}}{{template "connected" "dan"}}{{template "connected" "eve"}}
  </users></conference-info>
]]></send>
<recv response="200"/>
{{say "listed"}}

<recv request="SUBSCRIBE">{{read}}</recv>
{{expect "SUBSCRIBE" `Expires: 0\n`}}
{{template "ok"}}
<send><![CDATA[
  {{template "conference notify" 5}}
  Subscription-State: terminated;reason=noresource
  Content-Length: 0
]]></send>
<recv response="200"/>
{{say "unsubscribed"}}
{{end}}

{{define "conference notify"}}NOTIFY [$client_uri] SIP/2.0
  Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch];rport
  From: <sip:call-9@example.org>;tag=s1
  To: <sip:ann@example.org>;tag=[$attendee_tag]
  Call-ID: [call_id]
  CSeq: {{.}} NOTIFY
  Max-Forwards: 70
  Contact: <sip:call-9@[local_ip]:[local_port]>
  Event: conference
{{- end}}

{{define "bare list"}}Subscription-State: active;expires=600
  Content-Type: application/conference-info+xml
  Content-Length: [len]

  {{template "conference info" .}}
{{- end}}

{{define "conference info"}}<conference-info xmlns="urn:ietf:params:xml:ns:conference-info" entity="sip:fire@example.org" {{.}}><users>
{{- end}}

{{define "connected"}}<user entity="sip:{{.}}@example.org"><endpoint><status>connected</status></endpoint></user>
{{- end}}
