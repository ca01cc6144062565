// Package e2e tests the hither binary as its users run it, among real peers.
//
// Tests of Hither alone run offline on loopback, and need only Go. Tests with a stock client
// or tracker give each program a network namespace with no route out. They skip, and say what
// they need, where a Debian package is missing or namespaces cannot be made. CI fails on such
// a skip.
//
// A test waits for a condition, and never for a fixed time. To show that something does not
// happen, it waits for a later event that proves that the chance has passed. No test asserts
// that something is fast, which the benchmarks in ../bench measure.
package e2e
