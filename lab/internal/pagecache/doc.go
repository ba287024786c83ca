// Package pagecache makes a measurement read from the disk.
package pagecache
