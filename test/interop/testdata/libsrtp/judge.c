// Runs packets of one SSRC through one libsrtp2 session, with AEAD_AES_128_GCM and an MKI.
//
//     judge protect-rtp|unprotect-rtp|protect-rtcp|unprotect-rtcp KEY+SALT MKI PACKET...
//
// All is in hex, and each result is printed on a line. libsrtp2 lacks RFC 4771, so every
// RTP packet, clear or not, comes and goes with its rollover counter in four last octets.
#include <srtp2/srtp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { ROOM = 4096 };

static int from_hex(const char *text, unsigned char *octets) {
  int n = 0;
  while (n < ROOM && text[2 * n] && sscanf(text + 2 * n, "%2hhx", octets + n) == 1) n++;
  return n;
}

static uint32_t word_at(const unsigned char *p) { return (uint32_t)p[0] << 24 | p[1] << 16 | p[2] << 8 | p[3]; }

static void check(const char *step, srtp_err_status_t status) {
  if (status != srtp_err_status_ok) {
    fprintf(stderr, "%s: libsrtp2 error %d\n", step, status);
    exit(1);
  }
}

int main(int argc, char **argv) {
  static unsigned char key[ROOM], mki[ROOM];
  static _Alignas(4) unsigned char packet[ROOM + SRTP_MAX_TRAILER_LEN + 4];
  if (argc < 5) return 2;
  int control = strstr(argv[1], "rtcp") != NULL, protects = argv[1][0] == 'p';
  from_hex(argv[2], key);
  from_hex(argv[4], packet);

  srtp_master_key_t master = {.key = key, .mki_id = mki, .mki_size = from_hex(argv[3], mki)}, *masters[] = {&master};
  uint32_t ssrc = word_at(packet + (control ? 4 : 8));
  srtp_policy_t policy = {.ssrc = {ssrc_specific, ssrc}, .keys = masters, .num_master_keys = 1};
  srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtp);
  srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtcp);
  srtp_t session;
  check("init", srtp_init());
  check("create", srtp_create(&session, &policy));

  for (int i = 4; i < argc; i++) {
    int n = from_hex(argv[i], packet);
    uint32_t roc = 0;
    if (control) {
      check(argv[1], protects ? srtp_protect_rtcp_mki(session, packet, &n, 1, 0) : srtp_unprotect_rtcp_mki(session, packet, &n, 1));
    } else {
      n -= 4;
      roc = word_at(packet + n);
      check("ROC", srtp_set_stream_roc(session, ssrc, roc));
      check(argv[1], protects ? srtp_protect_mki(session, packet, &n, 1, 0) : srtp_unprotect_mki(session, packet, &n, 1));
    }
    for (int j = 0; j < n; j++) printf("%02x", packet[j]);
    if (!control) printf("%08x", roc);
    printf("\n");
  }
  return 0;
}
