# The context is a folder that holds a static Linux binary: see docs/operations.md.
FROM scratch
COPY seemore /seemore
USER 65532:65532
EXPOSE 7400 7440
ENTRYPOINT ["/seemore"]
CMD ["serve", "/replica", "--listen", ":7400", "--http-listen", ":7440"]
