# Writes the kinds* files beside it: Rscript write_kinds.R. Needs haven, bit64, hms, tibble and data.table.
# Every value is invented.
stamps <- as.POSIXct("2024-03-09 09:00", tz = "America/Chicago") + 3600 * c(0, 12, 23, 35, 47, 59)
log <- data.frame(
  participant = "Zoë", time = 1:6, arm = factor(rep(c("walk", "none"), 3), c("walk", "unused", "none")),
  outcome = c(1.5, NA, 3, 4, 5, 6), available = c(TRUE, TRUE, NA, TRUE, TRUE, TRUE), slot = 1:2,
  stamp = stamps, unzoned = .POSIXct(as.numeric(stamps)), date = as.Date("2024-03-09") + c(0, 0, 1, 1, 2, 2)
)
log$falling <- 6:1
log$as_text <- as.character(c(100000L, 100000L, NA, 7L, 7L, 7L))
log$clock <- hms::hms(hours = rep(c(9, 21), 3))
log$long_id <- bit64::as.integer64(c(rep("9007199254740993", 5), NA))
log$mood <- haven::labelled_spss(c(1, 2, 3, 8, 99, 5), c(Low = 1), na_values = 8, na_range = c(90, Inf))
log$asked <- haven::labelled(c(1, 2, 3, 4, haven::tagged_na("a"), -1), c(Refused = -1, Lost = haven::tagged_na("a")))
log$letter <- haven::labelled(rep(c("W", "N"), 3), c(walk = "W", none = "N"))
log$latin1 <- iconv(rep(c("café", "none"), 3), "UTF-8", "latin1")
log$cyrillic <- vapply(iconv(rep(c("ходьба", "none"), 3), "UTF-8", "CP1251", toRaw = TRUE), rawToChar, "")
log$scaled <- scale(1:6, scale = FALSE)
log$wide <- matrix(1:12, 6)
log$nested <- data.frame(a = 1:6)
log$blobs <- lapply(1:6, as.raw)

saveRDS(log, "kinds.rds")
saveRDS(tibble::as_tibble(log), "kinds_version2.rds", version = 2, compress = "bzip2")
plain <- log[c("participant", "time", "arm", "outcome", "available")]
saveRDS(plain, "kinds_ascii.rds", ascii = TRUE)
saveRDS(list(about = "a pilot", log = data.table::as.data.table(plain)), "kinds_list.rds")
model <- lm(outcome ~ arm, plain, model = FALSE)
helper <- function(x) x + 1
environment(helper) <- .BaseNamespaceEnv
save(model, helper, log, file = "kinds.RData", compress = "xz")
saveRDS(cbind(participant = 1, time = 1:4, arm = 0:1, outcome = 4:1), "kinds_matrix.rds")
