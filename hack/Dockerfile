# An image of one helper program. images.sh supplies it as the context named "build".
FROM scratch
COPY --from=build /out/main /main
USER 65532:65532
ENTRYPOINT ["/main"]
