// Package pagetest tries the status page in headless Chromium, which must be on the PATH:
//
//	go test -tags browser ./pagetest
//
// With -screenshots FOLDER it also keeps a picture of each scene.
package pagetest
