<?xml version="1.0" encoding="UTF-8"?>
<!-- Example service configuration, TS 24.484 clause 8.4. -->
<service-configuration-info xmlns="urn:3gpp:ns:mcpttServiceConfig:1.0">
  <service-configuration-params domain="example.org">
    <on-network>
      <transmit-time>
        <time-limit>PT1M</time-limit>
      </transmit-time>
      <signalling-protection>
        <confidentiality-protection>false</confidentiality-protection>
        <integrity-protection>false</integrity-protection>
      </signalling-protection>
      <emergency-resource-priority>
        <resource-priority-namespace>mcpttp</resource-priority-namespace>
        <resource-priority-priority>15</resource-priority-priority>
      </emergency-resource-priority>
    </on-network>
    <off-network>
      <emergency-call>
        <private-cancel-timeout>PT2M</private-cancel-timeout>
        <group-time-limit>PT15M</group-time-limit>
      </emergency-call>
      <private-call>
        <max-duration-with-floor-control>PT8M</max-duration-with-floor-control>
        <max-duration-without-floor-control>PT8M</max-duration-without-floor-control>
      </private-call>
      <transmit-time>
        <time-limit>PT45S</time-limit>
        <time-warning>PT5S</time-warning>
      </transmit-time>
      <default-prose-per-packet-priority>
        <mcptt-emergency-private-call-media>2</mcptt-emergency-private-call-media>
      </default-prose-per-packet-priority>
    </off-network>
  </service-configuration-params>
</service-configuration-info>
