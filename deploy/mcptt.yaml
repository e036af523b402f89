# Settings for "mcptt run --config FILE". docs/settings.md is the reference, and
# "mcptt check FILE" prints what a file means.
#
# A client needs logon, or else user and one of onnet and offnet. To set another key,
# remove the # before it and before its section. Values are the defaults, unless the
# comment says "example". Durations need a unit: 150ms, 30s, 5m, 1h.

user: sip:ann@example.org              # the MCPTT ID
state_dir: /var/lib/mcptt              # keeps changes, the client ID and alerts
#display_name: Ann                     # example
#organization: Example Fire Service    # example; named in emergency alerts
#mode: auto                            # auto, on-network or off-network
#answer: automatic                     # automatic or manual
#floor_priority: 0                     # 0 to 255; larger wins
#max_group_calls: 16                   # on each network
#max_private_calls: 4
#codecs: [AMR-WB, PCMU, PCMA]          # example; offered in this order
#location:                             # example; a fixed position, in degrees
  #latitude: 48.1374
  #longitude: 11.5755

#positioning:
  #reporting: true                     # false sends the server no location reports
  #max_age: 1m                         # an older position is not sent
  #gpsd: localhost:2947                # example
  #server: sip:pf@example.org          # example; may ask for reports, besides onnet.psi

#logon:                                # fetches user, groups, onnet.psi and the keys
  #url: https://cms.example.org/xcap-root  # example; or the initial configuration's URL
  #username: ann                       # example; else log in with a browser
  #password: "change me"               # example; or MCPTT_LOGON_PASSWORD
  #client_id: mcptt                    # example; the initial configuration's unless set
  #client_secret: "change me"          # example; few identity servers want one
  #ca_file: /etc/mcptt/ca.pem          # example; else the system's roots
  #redirect_uri: http://127.0.0.1:8900/callback  # as registered for client_id
  #scopes: [openid, "3gpp:mc:ptt_service"]  # example; else openid and the four of MCPTT
  #initial_file: /etc/mcptt/initial.xml  # example; in place of fetching it
  #kms_url: https://kms.example.org    # example; the initial configuration's unless set
  #kms_uri: kms.example.org            # example; the key domain, for signed requests
  #transport_key_file: /etc/mcptt/trk  # example; the KMS security extension
  #http_proxy: auto                    # or off, to go direct
  #cms_psi: sip:cms@example.org        # example; onnet.psi unless set
  #profile_index: 1                    # example; else the pre-selected profile
  #poll: 15m                           # revalidates documents while no notices flow

groups:
  - id: sip:fire@example.org
    multicast: 239.255.0.1             # needed off the network
    #name: Fire crew                   # example
    #port: 20000                       # example; voice, with +1 and +2
    #max_duration: 65535s              # ends an off-network call
    #emergency_cancel: 600s            # timers.TFG13 unless set
    #imminent_peril_cancel: 600s       # timers.TFG14 unless set
    #queueing: false                   # floor requests wait their turn
    #priority_ids: false               # every member must agree
    #confirm: false                    # members answer our announcement
    #protect: false                    # encrypt voice and floor control; needs a group key
    #protect_floor: true               # example; as protect unless set
    #chat: false                       # a press starts a chat call, and not a prearranged one
    #affiliate: true                   # on the network
    #participants: true                # ask the server who is in its calls
    #codecs: [PCMA]                    # example; go first in this group's calls

#selected_group: sip:fire@example.org  # example; where a press or an alert goes that names nothing
#may_select_for: ["sip:bob@example.org"]  # example; whose selected group this user may change
#emergency_groups:                     # examples; used while no group is selected, or always if dedicated
  #alert: {group: "sip:fire@example.org", dedicated: false}
  #call: {group: "sip:fire@example.org", dedicated: false}
  #imminent_peril: {group: "sip:fire@example.org", dedicated: false}

#contacts: [{id: "sip:bob@example.org", name: Bob}]  # example
#private_calls:                        # examples; emergency calls pass both lists
  #only_to: ["sip:bob@example.org"]
  #only_from: ["sip:bob@example.org"]
#functional_aliases: ["sip:pump1@example.org"]  # the roles that the user may activate; none listed is any
#participants: true                    # ask the server who is in each group call

onnet:
  proxy: sip:127.0.0.1:5060;transport=udp
  #proxies: [sip:127.0.0.3:5060]       # example; tried in order when that one fails
  psi: sip:mcptt@example.org           # the participating MCPTT function
  #listen: 127.0.0.2:5060              # example; else towards the proxy, any port
  #ca_file: /etc/mcptt/sip-ca.pem      # example; roots for a TLS proxy
  #gms_psi: sip:gms@example.org        # example; where group keys are subscribed to
  #session_psi: sip:pes@example.org    # example; psi unless set
  #identity: sip:ann@ims.example.org   # example; user unless set
  #username: ann                       # example; for digest challenges
  #password: "change me"               # example; or MCPTT_ONNET_PASSWORD
  #access_token: "eyJ..."              # example; or MCPTT_ONNET_ACCESS_TOKEN
  #authorization: publish              # or register: the request that carries the token
  #access_network_info: IEEE-802.11    # example; for an IMS core that needs it
  #sessions: 1                         # pre-established sessions kept ready
  #media_ports: 40000-40099            # example; any unless set
  #registration_expires: 1h
  #session_expires: 30m
  #heartbeat: 1s                       # probes of the server during a call
  #idle_heartbeat: 30s                 # and otherwise
  #heartbeat_misses: 2                 # in a row make it unreachable
  #resource_priority:
    #emergency: mcpttp.15
    #imminent_peril: mcpttp.10
    #normal: mcpttp.0
  #bare_refer_list: false              # a REFER's list without multipart
  #strict: false                       # repeat floor requests only at T101
  #protect:                            # between client and server; needs the user's keys
    #confidentiality: false            # encrypt identities, token and position in XML
    #integrity: false                  # sign XML, and refuse what is not signed
    #floor_control: false              # SRTCP in every call
    #private_floor_control: false      # SRTCP in private calls
    #server_identity: sip:mdsi@example.org  # example; psi unless set
    #mikey_encoding: binary            # or base64

offnet:
  address: 127.0.0.2                   # also selects the interface
  #peers: {"sip:bob@example.org": 127.0.0.3}  # example; for private calls
  #strict: false                       # send exactly what the standard says
  #repeats: 5                          # quick repeats of news; slower ones follow
  #user_priorities: {"sip:bob@example.org": 5}  # example; caps floor requests
  #priority_levels: 256                # no floor priority counts for more
  #decimal_flags: false                # send flags "80" to "82" as 0x50 to 0x52
  #fail_restrict: false                # hide why a private call is rejected
  #prose:                              # per-packet priorities, 1 to 8
    #group_signalling: 5
    #group_media: 5
    #imminent_peril_signalling: 3
    #imminent_peril_media: 3
    #emergency_group_signalling: 1
    #emergency_group_media: 1
    #private_signalling: 5
    #private_media: 5
    #emergency_private_signalling: 1
    #emergency_private_media: 1

#continuity:                           # group calls on both networks, in auto mode
  #sidelink: always                    # or on-need, to save airtime
  #relay: false                        # repeat on each network what is heard only on the other
  #failover_wait: 600ms
  #member_memory: 5m
  #steady: 10s                         # has no effect

#security:
  #protection: preferred               # required, preferred or off
  #key_files: [/etc/mcptt/keys.xml]    # example; KMS responses and group key documents
  #group_key_signers: [sip:gms@example.org]   # example; whose group keys are taken
  #ignore_key_status_of: [sip:gms@example.org]  # example; marks even good keys as revoked

#api:
  #listen: 127.0.0.1:8380
  #token_file: /etc/mcptt/token        # example; else one is made in state_dir
  #read_token_file: /etc/mcptt/read    # example
  #tls_cert_file: /etc/mcptt/api.crt   # example
  #tls_key_file: /etc/mcptt/api.key    # example
  #client_ca_file: /etc/mcptt/ca.crt   # example; callers need a certificate
  #allow_plain_http: false             # without TLS, off loopback

#log:
  #level: info                         # debug, info, warn or error
  #format: text                        # text or json

#audio:                                # examples; raw 16 kHz mono 16-bit PCM
  #capture: [arecord, -q, -t, raw, -f, S16_LE, -r, 16000, -c, 1, -F, 20000]
  #playback: [aplay, -q, -t, raw, -f, S16_LE, -r, 16000, -c, 1, -F, 20000, -B, 100000]
  #tones: true                         # talk permit, denied, lost, emergency

#permissions:
  #off_network: true                   # use the sidelink
  #manual_switch: true                 # switch networks by hand
  #emergency_group_call: true          # start an emergency group call
  #imminent_peril_call: true           # start an imminent peril call
  #emergency_change: true              # raise an off-network group call to emergency
  #imminent_peril_change: true         # raise an off-network group call to imminent peril
  #cancel_group_emergency: true        # cancel a group's emergency
  #cancel_imminent_peril: true         # cancel a group's imminent peril
  #alert: true                         # raise an emergency alert
  #cancel_alert: true                  # cancel an emergency alert
  #private_call: true                  # make a private call
  #automatic_commencement: true        # ask for automatic commencement
  #manual_commencement: true           # ask for manual commencement
  #forced_commencement: true           # force the callee to answer
  #emergency_private_call: true        # make an emergency private call
  #cancel_private_emergency: true      # cancel a private call's emergency
  #private_call_participation: true    # take a private call
  #activate_alias: true                # activate a functional alias
  #take_over_alias: true               # take one from another user
  #fail_restrict: true                 # hide why a private call was refused
  #location_when_talking: true         # send the location with a floor request

#timers:
  #TFG1: 150ms                         # wait for a call announcement
  #TFG3: 40ms                          # call probe retransmission
  #TFG4: 30s                           # wait for the user to accept a group call; at most 60s
  #TFG5: 30s                           # ignore announcements of a call we left
  #TFG11: 1s                           # emergency end retransmission
  #TFG12: 1s                           # imminent peril end retransmission
  #TFG13: 600s                         # implicit emergency downgrade, where the group sets none
  #TFG14: 600s                         # implicit imminent peril downgrade, where the group sets none
  #TFP1: 40ms                          # private call request retransmission
  #TFP2: 30s                           # wait for the user to accept a private call; at most 60s
  #TFP3: 40ms                          # private call release retransmission
  #TFP4: 40ms                          # private call accept retransmission
  #TFP5: 300s                          # maximum duration of a private call; at most 600s
  #TFP6: 40ms                          # private emergency cancel retransmission
  #TFP7: 1s                            # ignore messages of an ended private call
  #TFP8: 180s                          # implicit private emergency downgrade
  #TFP9: 30s                           # wait for the callee to answer; at most 60s
  #TFB1: 300s                          # maximum duration of a broadcast; at most 600s
  #TFB2: 3s                            # broadcast retransmission; at most 10s
  #TFB3: 30s                           # wait for the user to accept a broadcast; at most 60s
  #TFE1: 30s                           # lifetime of another user's alert; at most 60s
  #TFE2: 5s                            # alert retransmission; at most 10s
  #T100: 1s                            # on-network Floor Release retransmission
  #T101: 1s                            # on-network Floor Request retransmission
  #T103: 4s                            # on-network end of received media
  #T104: 1s                            # on-network queue position retransmission
  #T132: 2s                            # wait for the user to take a queued grant, on-network
  #T134: 2s                            # wait for the result of cancelling queued requests
  #T201: 40ms                          # off-network Floor Request retransmission
  #T203: 4s                            # off-network end of received media
  #T204: 80ms                          # off-network queue position retransmission
  #T205: 80ms                          # off-network Floor Granted retransmission
  #T206: 27s                           # talk time until the warning
  #T207: 3s                            # talk time after the warning
  #T230: 600s                          # off-network inactivity
  #T233: 3s                            # wait for the user to take a queued grant, off-network

#counters:                             # sends of a message, the first included
  #CFG11: 5                            # GROUP CALL EMERGENCY END
  #CFG12: 5                            # GROUP CALL IMMINENT PERIL END
  #CFP1: 3                             # PRIVATE CALL SETUP REQUEST
  #CFP3: 3                             # PRIVATE CALL RELEASE
  #CFP4: 3                             # PRIVATE CALL ACCEPT
  #CFP6: 3                             # PRIVATE EMERGENCY CALL CANCEL
  #C100: 3                             # on-network Floor Release
  #C101: 3                             # on-network Floor Request
  #C104: 3                             # on-network Floor Queue Position Request
  #C201: 3                             # off-network Floor Request
  #C204: 3                             # off-network Floor Queue Position Request
  #C205: 4                             # off-network Floor Granted
