// Package deploytest checks the files under deploy/ with the programs that read them.
package deploytest
