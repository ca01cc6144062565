// Package filelimit asks the system how many files and sockets this process may have open.
// Package descriptors shares that number out.
package filelimit
