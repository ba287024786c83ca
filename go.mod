module github.com/seemore-smr/seemore

go 1.26
