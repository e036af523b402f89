<?xml version="1.0" encoding="UTF-8"?>
<!-- Example UE initial configuration, TS 24.484 clause 7.2. -->
<mcptt-UE-initial-configuration xmlns="urn:3gpp:mcptt:mcpttUEinitConfig:1.0" domain="example.org">
  <name xml:lang="fr">Équipe de secours</name>
  <on-network>
    <Timers>
      <T100>2</T100>
      <T101>0</T101>
      <T132>3</T132>
    </Timers>
    <integrity-protection-enabled>false</integrity-protection-enabled>
    <confidentiality-protection-enabled>true</confidentiality-protection-enabled>
    <anyExt>
      <MCPTT-Service-Details>
        <Server-URI>sip:participating@example.org</Server-URI>
      </MCPTT-Service-Details>
    </anyExt>
  </on-network>
  <off-network>
    <Timers>
      <TFG1>200</TFG1>
      <TFG2>10000</TFG2>
      <TFG4>20</TFG4>
      <TFG11>1500</TFG11>
      <TFB1>120</TFB1>
    </Timers>
    <Counters>
      <CFP1>4</CFP1>
      <CFG11>6</CFG11>
    </Counters>
  </off-network>
</mcptt-UE-initial-configuration>
