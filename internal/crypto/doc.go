// Package crypto gathers the algorithms behind package security: field, sakke,
// eccsi, mikey and kms. It holds only their benchmarks.
package crypto
