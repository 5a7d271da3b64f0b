// Package remotetest starts real servers on loopback for the tests of remotes,
// on Linux. A server that isn't installed skips its test, unless
// CI is set.
package remotetest
