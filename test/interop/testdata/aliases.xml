{{/*
A functional alias is taken over, presented in a call to another alias, and given up
(TS 24.379 9A.2.1 and 11.1.1). Each PUBLISH is a call of its own to SIPp, and sends its
NOTIFY in the subscription's dialog.
*/}}

{{define "alias subscription"}}
{{expect "SUBSCRIBE"
  `^SUBSCRIBE sip:mcptt@example\.org `
  `P-Preferred-Service: urn:urn-7:3gpp-service\.ims\.icsi\.mcptt`
  `Event: presence`
  `Expires: 4294967295`
  `Accept: application/pidf\+xml`
  `<mcptt-request-uri type="Normal"><mcpttURI>sip:ann@example\.org<`
  `<anyExt><request-type>functional-alias-status-determination<`}}
{{keep `Call-ID: ([[:graph:]]*)` "alias_call_id"}}
{{keep `From: [[:print:]]*;tag=([[:alnum:]]*)` "alias_tag"}}
<send><![CDATA[
  {{template "first response" "200 OK"}}
  Contact: <sip:pf@[local_ip]:[local_port]>
  Expires: 4294967295
  Content-Length: 0
]]></send>
<send><![CDATA[
  {{template "alias notify" 1}}
  </status></tuple></presence>
]]></send>
<recv response="200"/>
<recv response="200"/>
<recv response="200"/>
<recv request="SUBSCRIBE">{{read}}</recv>
{{expect "SUBSCRIBE" `Expires: 0\n`}}
{{template "ok"}}
{{say "unsubscribed"}}
{{end}}

{{define "alias publication"}}
<Global variables="alias_call_id,alias_tag"/>
{{keep `p-id-fa>([^<]*)<` "publish_id"}}
{{jumpIf `SIP-If-Match: fa1` "take_over"}}
{{jumpIf `SIP-If-Match: fa2` "give_up"}}
{{expect "PUBLISH"
  `Event: presence`
  `Expires: 4294967295`
  `<mcptt-request-uri type="Normal"><mcpttURI>sip:ann@example\.org<`
  `<presence xmlns="urn:ietf:params:xml:ns:pidf"[^>]* entity="sip:ann@example\.org"`
  `xmlns:[a-z]*="urn:3gpp:ns:mcpttPresInfoFA:1\.0"`
  `<status><[a-z]*:functionalAlias functionalAliasID="sip:chief@example\.org"`}}
{{same "PUBLISH" `<tuple id="([^"]*)"` "client_id"}}
{{refuse "PUBLISH" "SIP-If-Match" "take-over" "affiliation"}}
{{template "alias published" "fa1"}}
<send><![CDATA[
  {{template "alias notify" 2}}
  <f:functionalAlias functionalAliasID="sip:chief@example.org" status="take-over-possible"/>
  </status></tuple><f:p-id-fa>[$publish_id]</f:p-id-fa></presence>
]]></send>
<nop next="end"/>

<label id="take_over"/>
{{expect "PUBLISH" `<status>.*functionalAliasID="sip:chief@example\.org".*<[a-z]*:take-over>true</[a-z]*:take-over></status>`}}
{{template "alias published" "fa2"}}
<send><![CDATA[
  {{template "alias notify" 3}}
  <f:functionalAlias functionalAliasID="sip:chief@example.org" status="activated"/>
  </status></tuple><f:p-id-fa>[$publish_id]</f:p-id-fa></presence>
]]></send>
<nop next="end"/>

<label id="give_up"/>
{{expect "PUBLISH" `Expires: 0\n`}}
{{template "alias published" "fa3"}}
{{end}}

{{define "refer"}}
{{jumpIfAgain "holder"}}
{{expect "REFER"
  `<entry uri="sip:pump1@example\.org\?`
  `%3CanyExt%3E.*%3Ccall-to-functional-alias-ind%3Etrue`
  `%3Cfunctional-alias-URI%20type%3D%22Normal%22%3E%3CmcpttURI%3Esip:chief%40example\.org`}}
<send><![CDATA[
  {{template "first response" "300 Multiple Choices"}}
  Content-Type: application/vnd.3gpp.mcptt-info+xml
  Content-Length: [len]

  <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
  <mcptt-request-uri type="Normal"><mcpttURI>sip:bob@example.org</mcpttURI></mcptt-request-uri>
  </mcptt-Params></mcpttinfo>
]]></send>
<nop next="end"/>

<label id="holder"/>
{{expect "REFER"
  `<entry uri="sip:bob@example\.org\?`
  `%3Ccalled-functional-alias-URI%20type%3D%22Normal%22%3E%3CmcpttURI%3Esip:pump1%40example\.org`}}
{{refuse "REFER" "call-to-functional-alias-ind"}}
<send><![CDATA[
  {{template "first response" "200 OK"}}
  Refer-Sub: false
  Content-Length: 0
]]></send>
{{end}}

{{define "alias published"}}
<send><![CDATA[
  {{template "first response" "200 OK"}}
  SIP-ETag: {{.}}
  Content-Length: 0
]]></send>
{{end}}

{{- /* It ends inside <status>; the argument is its CSeq. */}}
{{define "alias notify"}}NOTIFY [$client_uri] SIP/2.0
  Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch];rport
  From: <sip:mcptt@example.org>;tag=s1
  To: <sip:ann@example.org>;tag=[$alias_tag]
  Call-ID: [$alias_call_id]
  CSeq: {{.}} NOTIFY
  Max-Forwards: 70
  Contact: <sip:pf@[local_ip]:[local_port]>
  Event: presence
  Subscription-State: active;expires=4294967295
  Content-Type: application/pidf+xml
  Content-Length: [len]

  <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:f="urn:3gpp:ns:mcpttPresInfoFA:1.0" entity="sip:ann@example.org">
  <tuple id="[$client_id]"><status>
{{- end}}
