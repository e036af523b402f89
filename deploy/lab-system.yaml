# The users and groups of "mcptt lab --system lab-system.yaml". See docs/lab.md.
# SIGHUP takes up changes. The passwords stand here in clear, so use none of value.

domain: example.org # ann's MCPTT ID is sip:ann@example.org
token_lifetime: 1h
#clear_signalling: true # to read SIP bodies in a capture

users:
  - name: ann
    password: "ann-secret"
    display_name: Ann Müller
  - name: bob
    password: "bob-secret"
    display_name: Bob Okafor
  - name: carol
    password: "carol-secret"
    display_name: Carol Novak
    aliases: ["sip:pump1@example.org"]
    withdrawn: [private_call, cancel_group_emergency]

groups:
  - id: sip:fire@example.org
    display_name: Fire
    members: [ann, bob, carol]
    multicast: 239.255.0.1 # for the sidelink
  - id: sip:command@example.org
    display_name: Command
    members: [ann, bob]
    #protect: true # encrypted, with a key from the lab
    #key_number: 1 # count it up for the next key
