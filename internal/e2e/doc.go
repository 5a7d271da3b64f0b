// Package e2e tests the real programs from outside: the scripts in
// testdata/script at the top of the module, and Go tests for what a script
// can't say. docs/testing.md describes the harness.
package e2e
