# Writes ordered.rds beside it: Rscript write_ordered.R
answers <- c("severe", "None", "mild", NA)
log <- data.frame(participant = "a", time = 0:3, arm = c("none", "walk"))
log$outcome <- ordered(answers, c("None", "mild", "moderate", "severe"))
log$unordered <- factor(answers)
saveRDS(log, "ordered.rds")
