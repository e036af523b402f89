{{/*
The remote change of a selected group, at both ends (TS 24.379 10.1.4). A request that
another user of the SIP core sends comes first, and must be refused.
*/}}

{{define "session up"}}
<send><![CDATA[
  {{template "to ann" "forged"}}
  P-Asserted-Identity: <sip:eve@example.org>
  {{template "change"}}
]]></send>
<recv response="403"/>
<send><![CDATA[
  {{template "to ann" "change"}}
  P-Asserted-Identity: <sip:mcptt@example.org>
  {{template "change"}}
]]></send>
<recv response="200"/>
{{end}}

{{define "message"}}
{{expect "MESSAGE"
  `^MESSAGE sip:mcptt@example\.org `
  `P-Preferred-Service: urn:urn-7:3gpp-service\.ims\.icsi\.mcptt`
  `Accept-Contact: \*;\+g\.3gpp\.mcptt;require;explicit`
  `Accept-Contact: \*;\+g\.3gpp\.icsi-ref="urn%3Aurn-7%3A3gpp-service\.ims\.icsi\.mcptt";require;explicit`
  `<mcptt-request-uri type="Normal"><mcpttURI>sip:fire@example\.org`
  `<mcptt-client-id type="Normal"><mcpttString>urn:uuid:`
  `<list><entry uri="sip:bob@example\.org"`}}
{{jumpIfAgain "asks"}}
{{expect "MESSAGE" `<anyExt>.*<response-type>group-selection-change-response` `<selected-group-change-outcome>success`}}
{{template "taken"}}
{{say "answered"}}
<nop next="end"/>

<label id="asks"/>
{{expect "MESSAGE" `<anyExt>.*<request-type>group-selection-change-request`}}
{{template "taken"}}
<send><![CDATA[
  {{template "to ann" "outcome"}}
  P-Asserted-Identity: <sip:mcptt@example.org>
  {{template "about fire"}}
  <anyExt><response-type>group-selection-change-response</response-type>
  <selected-group-change-outcome>success</selected-group-change-outcome></anyExt>
  </mcptt-Params></mcpttinfo>
]]></send>
<recv response="200"/>
{{say "done"}}
{{end}}

{{define "change"}}{{template "about fire"}}
  <anyExt><request-type>group-selection-change-request</request-type>
  <affiliation-required>true</affiliation-required></anyExt>
  </mcptt-Params></mcpttinfo>
{{- end}}
