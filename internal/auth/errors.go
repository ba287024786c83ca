package auth

import "fmt"

// Error is why a caller or a change was refused. The numbers are part of the store's result
// format, in which those below FirstError are the store's own.
type Error uint8

// FirstError is the lowest Error.
const FirstError = 128

// The reasons for a refusal.
const (
	ErrPermissionDenied Error = FirstError + iota
	ErrUserEmpty
	ErrInvalidToken
	ErrUnboundKey
	ErrNoRootUser
	ErrNoRootRole
	ErrUserExists
	ErrUserNotFound
	ErrRoleEmpty
	ErrRoleExists
	ErrRoleNotFound
	ErrRoleNotGranted
	ErrPermissionNotGranted
	ErrInvalidChange
	ErrStaleKeyring
	ErrTooLarge
	ErrRevoked
	ErrStaleEpoch
)

var errorTexts = map[Error]string{
	ErrPermissionDenied:     "permission denied",
	ErrUserEmpty:            "no user is named",
	ErrInvalidToken:         "the token is not valid",
	ErrUnboundKey:           "permission denied: auth is on, and this key is not bound to a user that exists; an operator can run seemore member bind",
	ErrNoRootUser:           "there is no root user",
	ErrNoRootRole:           "the root user lacks the root role",
	ErrUserExists:           "the user already exists",
	ErrUserNotFound:         "there is no such user",
	ErrRoleEmpty:            "no role is named",
	ErrRoleExists:           "the role already exists",
	ErrRoleNotFound:         "there is no such role",
	ErrRoleNotGranted:       "the user does not have the role",
	ErrPermissionNotGranted: "the role does not have the permission",
	ErrInvalidChange:        "the users and roles cannot be changed in that way",
	ErrStaleKeyring:         "another change of the password keyring came first",
	ErrRevoked:              "the key with which this certificate was issued is not in the cluster",
	ErrStaleEpoch:           "the caller was identified in an epoch that has ended",
	ErrTooLarge:             "the users and roles would pass their limit of 64 MiB",
}

func (e Error) Error() string {
	if text, ok := errorTexts[e]; ok {
		return text
	}
	return fmt.Sprintf("the store refused the caller with code %d", uint8(e))
}

// Is lets a caller test for a missing right without asking why it is missing.
func (e Error) Is(target error) bool {
	return e == ErrUnboundKey && target == error(ErrPermissionDenied)
}
