// Package remotetest starts servers on loopback for the tests of remotes: mocks
// anywhere, and real ones on Linux. A server that isn't installed skips its test,
// unless CI is set.
package remotetest
