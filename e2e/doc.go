// Package e2e tests the hither binary as its users run it, among real peers.
//
// Tests of Hither alone run offline on loopback, and need only Go. Tests with a
// stock client or tracker give each program a network namespace with no route
// out. They skip, and say what they need, where a Debian package is missing or
// namespaces cannot be made.
//
// No test asserts that something is fast. The benchmark in ../bench measures that.
package e2e
