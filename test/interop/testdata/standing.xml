{{/*
A group's emergency and then its imminent peril, each told of and ended with no call
(TS 24.379 12.1.1.5, 10.1.6). The receipt names no group.
*/}}

{{define "session up"}}
<send><![CDATA[
  {{template "to ann" "emergency"}}
  {{template "about fire"}}
  <emergency-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></emergency-ind>
  </mcptt-Params></mcpttinfo>
]]></send>
<recv response="200"/>
{{say "told"}}
{{end}}

{{define "message"}}
{{expect "MESSAGE"
  `^MESSAGE sip:mcptt@example\.org `
  `P-Preferred-Service: urn:urn-7:3gpp-service\.ims\.icsi\.mcptt`
  `Accept-Contact: \*;\+g\.3gpp\.mcptt;require;explicit`
  `Accept-Contact: \*;\+g\.3gpp\.icsi-ref="urn%3Aurn-7%3A3gpp-service\.ims\.icsi\.mcptt";require;explicit`
  `<mcptt-request-uri type="Normal"><mcpttURI>sip:fire@example\.org`
  `<mcptt-client-id type="Normal"><mcpttString>urn:uuid:`}}
{{refuse "MESSAGE" "alert-ind"}}
{{jumpIfAgain "peril"}}
{{expect "MESSAGE" `<emergency-ind type="Normal"><mcpttBoolean>false`}}
{{template "taken"}}
<send><![CDATA[
  {{template "to ann" "receipt"}}
  Content-Type: application/vnd.3gpp.mcptt-info+xml
  Content-Length: [len]

  <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
  <emergency-ind type="Normal"><mcpttBoolean>false</mcpttBoolean></emergency-ind>
  <mcptt-client-id type="Normal"><mcpttString>[$client_id]</mcpttString></mcptt-client-id>
  <anyExt><emergency-ind-rcvd type="Normal"><mcpttBoolean>true</mcpttBoolean></emergency-ind-rcvd></anyExt>
  </mcptt-Params></mcpttinfo>
]]></send>
<recv response="200"/>
<send><![CDATA[
  {{template "to ann" "peril"}}
  {{template "about fire"}}
  <imminentperil-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></imminentperil-ind>
  </mcptt-Params></mcpttinfo>
]]></send>
<recv response="200"/>
{{say "raised"}}
<nop next="end"/>

<label id="peril"/>
{{expect "MESSAGE" `<imminentperil-ind type="Normal"><mcpttBoolean>false`}}
{{template "taken"}}
{{say "done"}}
{{end}}
