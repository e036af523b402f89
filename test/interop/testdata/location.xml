{{/*
Location reporting, after TS 24.379 clause 13 and annex F.3. The coordinates are those of
60.17 N 24.94 E and of 33.45 S 70.67 W, by TS 23.032 clause 6.1.
*/}}

{{define "session up"}}
{{say "session up"}}
<recv request="INFO"/>
<send><![CDATA[
  {{template "location message" "1"}}
  P-Asserted-Identity: <sip:mallory@example.org>
  {{template "location parts" `<Request RequestId="stranger"/>`}}
]]></send>
<recv response="403"/>
<send><![CDATA[
  {{template "location message" "2"}}
  P-Asserted-Identity: <sip:mcptt@example.org>
  {{template "location parts" `<Configuration ConfigScope="Full">
  <NonEmergencyLocationInformation><ServingEcgi/><GeographicalCoordinate/><minimumIntervalLength>0</minimumIntervalLength></NonEmergencyLocationInformation>
  <TriggeringCriteria><CellChange><AnyCellChange TriggerId="cell"/></CellChange>
  <TravelledDistance TriggerId="travelled">500</TravelledDistance>
  <McpttSignallingEvent><InitialLogOn TriggerId="log-on"/></McpttSignallingEvent>
  </TriggeringCriteria></Configuration>`}}
]]></send>
<recv response="200"/>
<send><![CDATA[
  {{template "location message" "3"}}
  P-Asserted-Identity: <sip:mcptt@example.org>
  {{template "location parts" `<Configuration><TriggeringCriteria><PeriodicReport TriggerId="p">often</PeriodicReport></TriggeringCriteria></Configuration>`}}
]]></send>
<recv response="400"/>
<send><![CDATA[
  {{template "location message" "4"}}
  P-Asserted-Identity: <sip:mcptt@example.org>
  Content-Type: application/vnd.3gpp.mcptt-info+xml
  Content-Length: [len]

  <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
  <mcptt-calling-user-id type="Normal"><mcpttURI>sip:bob@example.org</mcpttURI></mcptt-calling-user-id>
  <anyExt><request-type>private-call-call-back-request</request-type><urgency-ind>high</urgency-ind></anyExt>
  </mcptt-Params></mcpttinfo>
]]></send>
<recv response="488"/>
{{say "configured"}}
<recv request="INFO"/>
<send><![CDATA[
  {{template "location message" "5"}}
  P-Asserted-Identity: <sip:mcptt@example.org>
  {{template "location parts" `<Request RequestId="q-7"/>`}}
]]></send>
<recv response="200"/>
{{end}}

{{define "message"}}
{{jumpIf `ReportID` "answer"}}
{{jumpIf `<TriggerId>travelled<` "travelled"}}
{{expect "MESSAGE"
  `^MESSAGE sip:mcptt@example\.org `
  `P-Preferred-Service: urn:urn-7:3gpp-service\.ims\.icsi\.mcptt`
  `Accept-Contact: \*;\+g\.3gpp\.mcptt;require;explicit`
  `Content-Type: application/vnd\.3gpp\.mcptt-location-info\+xml`
  `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1\.0"`
  `<Report ReportType="NonEmergency"><TriggerId>log-on</TriggerId><CurrentLocation>`
  `<CurrentCoordinate><longitude type="Normal"><threebytes>1162288<`
  `</longitude><latitude type="Normal"><threebytes>5608250<`
  `</latitude><anyExt><horizontalaccuracy[^>]*><onebyteunsignedhalfrange>19<`
  `</CurrentCoordinate><anyExt><locTimestamp>[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9:]{8}Z<`}}
{{refuse "MESSAGE" "multipart" "Ecgi"}}
{{template "report taken"}}
{{say "log-on reported"}}
<nop next="end"/>

<label id="travelled"/>
{{expect "MESSAGE" `<longitude type="Normal"><threebytes>13483755<` `<latitude type="Normal"><threebytes>11506373<`}}
{{template "report taken"}}
{{say "distance reported"}}
<nop next="end"/>

<label id="answer"/>
{{expect "MESSAGE" `<Report [^>]*ReportID="q-7"`}}
{{template "report taken"}}
{{say "done"}}
{{end}}

{{define "report taken"}}
<send><![CDATA[
  {{template "first response" "200 OK"}}
  Content-Length: 0
]]></send>
{{end}}

{{define "location message"}}MESSAGE [$client_uri] SIP/2.0
  Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch];rport
  From: <sip:mcptt@example.org>;tag=m{{.}}
  To: <sip:ann@example.org>
  Call-ID: m{{.}}///[call_id]
  CSeq: {{.}} MESSAGE
  Max-Forwards: 70
  Accept-Contact: *;+g.3gpp.mcptt;require;explicit
{{- end}}

{{define "location parts"}}Content-Type: multipart/mixed;boundary=b
  Content-Length: [len]

  --b
  Content-Type: application/vnd.3gpp.mcptt-info+xml

  <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
  <mcptt-request-uri type="Normal"><mcpttURI>sip:ann@example.org</mcpttURI></mcptt-request-uri>
  </mcptt-Params></mcpttinfo>
  --b
  Content-Type: application/vnd.3gpp.mcptt-location-info+xml

  <location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">{{.}}</location-info>
  --b--
{{- end}}
