// Package windows tries the Windows build from outside. The scripts of the
// package above need a POSIX shell, so these are written for cmd.exe.
package windows
